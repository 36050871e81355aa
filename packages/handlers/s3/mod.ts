/**
 * Objects and prefixes in S3 and the stores that speak its protocol. Only an `s3://` input loads this.
 *
 * @module
 */
export { compareKeys, type ListedObject, listObjects } from "./list_objects.ts";
export { deleteObject, getObject, identityAt, indexAddress, openObject, prefixesOver, putObject } from "./objects.ts";
export { OVERLAP, overlapping } from "./overlapping.ts";
