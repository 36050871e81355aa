import {
  allZero,
  BlockType,
  CaptureError,
  type Chunk,
  detectFormat,
  findBlock,
  type Framing,
  type Limits,
  type Obstacle,
  padded,
  type Position,
  recordOddities,
  type Warning,
  wholeLengthAt,
} from "@capseek/codec";
import { readPieces, type Source } from "@capseek/handlers";

/** Why reading ended before the end of the file. */
export interface EarlyEnd {
  /**
   * A torn tail has nothing whole after it, and trailing data follows compressed data that is whole. Those are only
   * warned of. Anything else is damage, and an error.
   */
  readonly code: "TORN_TAIL" | "TRAILING_DATA" | "MALFORMED" | "TOO_LARGE" | "UNSUPPORTED";
  /** What is wrong, without the offset or a remedy. */
  readonly problem: string;
  readonly offset: number;
}

const ZERO_FILLED = "its tail is zero-filled";

/** Whether the last section is known to end with its last block. */
export function endsWhole(end: EarlyEnd | undefined): boolean {
  return !end || end.code === "TRAILING_DATA";
}

/** The error for damage; `undefined` for a clean end or one that is only warned of. */
export function damageOf(end: EarlyEnd | undefined): CaptureError | undefined {
  if (!end || end.code === "TORN_TAIL" || end.code === "TRAILING_DATA") return undefined;
  const { code, offset, problem } = end;
  const remedy = code === "TOO_LARGE" ? "if it is real, raise the limit; if it is damage, " : "";
  const advice = code === "UNSUPPORTED" ? "" : `; ${remedy}"capseek repair" saves what is whole`;
  return new CaptureError(code, `Cannot read block at offset ${offset}: ${problem}${advice}`, { offset });
}

/** The warning for a torn tail or trailing data; `undefined` for a clean end or damage. */
export function warningOf(end: EarlyEnd | undefined): Warning | undefined {
  if (end?.code !== "TORN_TAIL" && end?.code !== "TRAILING_DATA") return undefined;
  const { code, offset, problem } = end;
  return { code, offset, message: `The capture's whole blocks end at offset ${offset}: ${problem}` };
}

/** Tells a clean end from a torn tail from damage, where `chunk` holds no whole block at `position`. */
export async function explainEnd(
  source: Source,
  at: { chunk: Chunk; position: Position; obstacle: Obstacle },
  limits: Limits,
): Promise<EarlyEnd | undefined> {
  const { chunk, position: { offset, section }, obstacle } = at;
  const rest = chunk.bytes.subarray(offset - chunk.offset);
  const ended = (code: EarlyEnd["code"], problem: string): EarlyEnd => ({ code, offset, problem });
  const torn = (problem: string): EarlyEnd =>
    ended("TORN_TAIL", source.ending?.trailing ? `${problem}; ${source.ending.problem}` : problem);

  if (obstacle.kind === "bad") {
    const zeros = obstacle.flawAt !== undefined && await zerosToEnd(source, offset + obstacle.flawAt);
    return zeros && section ? torn(ZERO_FILLED) : ended(obstacle.code, obstacle.problem);
  }
  const { ending } = source;
  if (ending && (!ending.trailing || rest.length === 0)) return endOfCompressed(ending, offset);
  if (rest.length === 0) return undefined;
  if (section && allZero(rest)) return torn(ZERO_FILLED);
  // A section header's own byte order is that of the blocks after it.
  const header = !section?.pcap && detectFormat(rest) === "pcapng"
    ? { little: rest[8] === 0x4d, pcap: undefined }
    : section;
  if (header && hidesBlocks(chunk, offset - chunk.offset, header, limits)) {
    return ended("MALFORMED", `its length of ${obstacle.length} bytes runs past whole blocks and the end`);
  }
  return torn("it is cut short, and its last block is incomplete");
}

/** The early end of compressed data that does not end cleanly. */
export function endOfCompressed({ cut, trailing, problem }: NonNullable<Source["ending"]>, offset: number): EarlyEnd {
  if (trailing) return { code: "TRAILING_DATA", offset, problem };
  return cut
    ? { code: "TORN_TAIL", offset, problem: `it is cut short: ${problem}` }
    : { code: "MALFORMED", offset, problem };
}

async function zerosToEnd(source: Source, from: number): Promise<boolean> {
  for await (const piece of readPieces(source, from)) if (!allZero(piece)) return false;
  const { ending } = source;
  return !ending || ending.cut || ending.trailing === true;
}

/**
 * A damaged length that points past the end looks like a cut, but has whole blocks behind it. So may a cut packet that
 * carries a capture file; there the packet's own header is in order, and the blocks do not end with the file.
 */
function hidesBlocks(chunk: Chunk, at: number, framing: Framing, limits: Limits): boolean {
  const end = chunk.bytes.length;
  let next = findBlock(chunk, { from: at + 12, to: end }, framing, limits);
  if (next < 0) return false;
  if (!headerInOrder(chunk, at, framing)) return true;
  for (let length = -1; length !== 0 && next < end; next += length) {
    length = wholeLengthAt(chunk, next, framing, limits);
  }
  return next === end;
}

function headerInOrder({ view }: Chunk, at: number, { pcap, little }: Framing): boolean {
  if (pcap) return recordOddities(view, at, pcap) === 0;
  if (at + 24 > view.byteLength || view.getUint32(at, little) !== BlockType.ENHANCED_PACKET) return false;
  const optionBytes = view.getUint32(at + 4, little) - 32 - padded(view.getUint32(at + 20, little));
  return optionBytes >= 0 && optionBytes <= 256;
}
