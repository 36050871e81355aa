/**
 * Objects and prefixes as the members of a set. Only an `s3://` input loads this.
 *
 * @module
 */
export { identityAt, listObjects, overlapping } from "@capseek/handlers/s3";
export { BucketInventory } from "./bucket_inventory.ts";
export { ReadAhead } from "./read_ahead.ts";
export { expand, expandingPlan } from "./placeholders.ts";
