/** Decompression outside of a source: by a worker thread for the main one, and of bytes that are no capture. */
export { servePass } from "./pass/threaded_pass.ts";
export { decompressPieces } from "./decompress_pieces.ts";
