import { CaptureError } from "@capseek/codec";
import { type Head, rangeOf, sizeOf } from "./headers.ts";
import type { Requester } from "./request.ts";

/** How much further each probe goes while no end has been met. */
const PROBE_GROWTH = 16;

/**
 * Finds the size of a file whose server sends ranges as `bytes a-b/*`, given that it has at least `least` bytes.
 * Gives `undefined` if the answers do not settle it. HEAD is of no use, since a URL is often signed for GET alone.
 */
export async function findSize(requester: Requester, least: number): Promise<number | undefined> {
  const tail = await ask(requester, "-1");
  const last = tail && rangeOf(tail);
  const stated = (tail && sizeOf(tail)) ?? (last && last.to - last.from === 1 ? last.to : undefined);
  if (stated !== undefined && stated >= least) return stated;

  let most = Infinity;
  for (let at = least; least < most; at = most < Infinity ? Math.floor((least + most) / 2) : least * PROBE_GROWTH) {
    const head = Number.isSafeInteger(at) ? await ask(requester, `${at}-${at}`) : undefined;
    if (!head) return undefined;
    const size = sizeOf(head);
    if (size !== undefined) return size >= least ? size : undefined;
    if (head.status === 416) most = at;
    else if (rangeOf(head)?.from === at) least = at + 1;
    else return undefined;
  }
  return least;
}

/** The header of the answer to one range; `undefined` if the server cannot answer that. */
async function ask(requester: Requester, range: string): Promise<Head | undefined> {
  try {
    const reply = await requester.retrying(() => requester.get({ range: `bytes=${range}` }));
    reply.close();
    return reply;
  } catch (error) {
    if (error instanceof CaptureError && error.code === "IO") return undefined;
    throw error;
  }
}
