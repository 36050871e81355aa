/** What a worker thread needs in order to decompress for the main one. */
export { servePass } from "./pass/threaded_pass.ts";
