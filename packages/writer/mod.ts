/**
 * Writing captures: create, overwrite and append, refusing whatever would make a bad file.
 *
 * @module
 */
export type { AppendSettings } from "./append_target.ts";
export { BufferedOutput } from "./buffered_output.ts";
export { type CaptureWriter, type NewSection, openWriter, type WriteOptions } from "./capture_writer.ts";
export { EchoCheck } from "./echo_check.ts";
export { effectiveSnapLength, LibpcapCheck, libpcapObjection } from "./libpcap_check.ts";
export { RawSection, sameRecords } from "./raw_section.ts";
export { APPLE_PROCESS_BLOCK, type RawWriteOptions, RawWriter } from "./raw_writer.ts";
export type { NewInterface, NewPacket, SectionWriter } from "./section_writer.ts";
export { copyBytes } from "./copy_bytes.ts";
