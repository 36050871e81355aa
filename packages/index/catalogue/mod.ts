/**
 * What is known of each file in a folder, and where that is kept. Work on one file does not load this.
 *
 * @module
 */
export { Catalogue } from "./catalogue.ts";
export {
  decodeDetails,
  describes,
  encodeDetails,
  type Entry,
  type Facts,
  hasCompressionDamage,
  hasNoted,
  type NoCapture,
  sampleOf,
} from "./entry.ts";
