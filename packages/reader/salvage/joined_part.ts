import {
  Chunk,
  frameRun,
  type Framing,
  type Limits,
  measureBlock,
  measureRecord,
  PCAP_HEADER_LENGTH,
  type Position,
  Run,
  START,
  startsFile,
} from "@capseek/codec";

/** The first byte of each magic number, in either byte order. */
const MAGIC_STARTS = new Set([0x0a, 0xa1, 0xd4, 0x4d, 0x34]);

/** No block states its length further in than this. A header that starts sooner cannot be packet data. */
const FIELD_BYTES = 16;

/**
 * The first place from `from` up to `to` where a capture starts that was joined on with `cat`, or -1. A packet may
 * carry a capture too, so one that starts in the `interrupted` block counts only if it goes on beyond that block.
 */
export function findPart(
  window: Chunk,
  range: { from: number; to: number; interrupted: { at: number; end: number } },
  limits: Limits,
): number {
  const { bytes } = window;
  const { interrupted } = range;
  const starts = (at: number): boolean => MAGIC_STARTS.has(bytes[at]!) && startsFile(window, at);
  for (let at = range.from; at < Math.min(range.to, bytes.length - PCAP_HEADER_LENGTH + 1); at++) {
    if (!starts(at)) continue;
    let cutHeader = false;
    for (let next = at + 1; next < at + PCAP_HEADER_LENGTH; next++) cutHeader ||= starts(next);
    if (cutHeader) continue;
    const certain = at >= interrupted.at && at < interrupted.at + FIELD_BYTES;
    if (readsBeyond(window, at, certain ? at : Math.max(interrupted.end, at + PCAP_HEADER_LENGTH), limits)) return at;
  }
  return -1;
}

/** Where the block at `at`, which is not whole, says that it ends; just `at` if what it says is absurd. */
export function statedEnd(window: Chunk, at: number, { pcap, little }: Framing, limits: Limits): number {
  const length = pcap ? measureRecord(window, at, pcap, limits) : measureBlock(window, at, little, limits);
  if (typeof length === "number") return at + length;
  return at + (length.kind === "short" ? length.length : length.flawAt ?? 0);
}

/** Whether the capture at `at` has a whole block that starts at `end` or later, or else ends cleanly. */
function readsBeyond(window: Chunk, at: number, end: number, limits: Limits): boolean {
  const part = new Chunk(window.bytes.subarray(at), 0, true);
  let position: Position = START;
  for (let run; (run = frameRun(part, position, limits)) instanceof Run; position = run.end) {
    if (at + run.offsetOf(run.count - 1) >= end) return true;
  }
  const { offset } = position;
  return offset > 0 && (offset === part.bytes.length ? window.last : startsFile(part, offset));
}
