/**
 * The catalogue of a bucket: as it is published there, and as this machine keeps it. Only an `s3://` input loads this.
 *
 * @module
 */
export { PUBLISHED_INDEX_BYTES, rootAddress, type Shard, shardAddress } from "./format.ts";
export { ObjectCache } from "./object_cache.ts";
export { listPublished, publishCatalogue } from "./publish.ts";
export { BrokenCatalogue, type Comparison, PublishedCatalogue, type PublishedRow } from "./published_catalogue.ts";
export { meetsWindow, type TimeWindow } from "../storage/schema.ts";
