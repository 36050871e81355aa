/**
 * The viewer: a server on loopback, and the page that it serves. Like the command line, it stands on the library.
 *
 * @module
 */
export { serve } from "./server/serve.ts";
export type { SearchReader } from "./server/setup.ts";
