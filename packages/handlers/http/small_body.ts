import { concat } from "@capseek/codec";
import type { Reply } from "./request.ts";

/** A body without a length may be a capture in progress, which must not be held back until it ends. */
const PATIENCE_MS = 500;

/** The whole body if it ends within `limit` bytes; otherwise a reply that still gives all of it. */
export async function readIfSmall(reply: Reply, limit: number): Promise<Uint8Array | Reply> {
  const stated = reply.headers.get("content-length");
  if (Number(stated) > limit) return reply;
  const pieces: Uint8Array[] = [];
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise<"late">((resolve) => {
    if (stated === null) timer = setTimeout(resolve, PATIENCE_MS, "late");
  });
  let awaited: Promise<Uint8Array | undefined> | undefined;
  try {
    for (let length = 0; length <= limit;) {
      const piece = await Promise.race([awaited = reply.next(), late]);
      if (piece === "late") break;
      if (piece === undefined) return concat(pieces);
      awaited = undefined;
      pieces.push(piece);
      length += piece.length;
    }
  } finally {
    clearTimeout(timer);
  }
  const taken = [...pieces.map((piece) => Promise.resolve(piece)), awaited];
  return { ...reply, next: () => taken.shift() ?? reply.next() };
}
