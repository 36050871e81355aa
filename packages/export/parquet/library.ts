/**
 * The encoders of hyparquet-writer, loaded on first use. Its `ParquetWriter` takes arrays of any values and goes over
 * each several times, which doubles the time and the memory of an export.
 */
export { ByteWriter } from "hyparquet-writer/src/bytewriter.js";
export { writePageHeader } from "hyparquet-writer/src/datapage.js";
export { writeRleBitPackedHybrid } from "hyparquet-writer/src/encoding.js";
export { writeMetadata } from "hyparquet-writer/src/metadata.js";
export { snappyCompress } from "hyparquet-writer/src/snappy.js";
