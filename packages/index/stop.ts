import {
  allZero,
  BlockType,
  CaptureError,
  type Chunk,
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
export interface Stop {
  /** A torn tail has nothing whole after it and is only warned of. Anything else is damage, and an error. */
  readonly code: "TORN_TAIL" | "MALFORMED" | "TOO_LARGE" | "UNSUPPORTED";
  readonly message: string;
  readonly offset: number;
}

/** The error for damage; `undefined` for a clean end or a torn tail. */
export function damageOf(stop: Stop | undefined): CaptureError | undefined {
  if (!stop || stop.code === "TORN_TAIL") return undefined;
  return new CaptureError(stop.code, stop.message, { offset: stop.offset });
}

/** The warning for a torn tail; `undefined` for a clean end or damage. */
export function warningOf(stop: Stop | undefined): Warning | undefined {
  return stop?.code === "TORN_TAIL" ? { code: stop.code, message: stop.message, offset: stop.offset } : undefined;
}

function damage(code: Stop["code"], offset: number, problem: string): Stop {
  const remedy = code === "TOO_LARGE" ? "if it is real, raise the limit; if it is damage, " : "";
  const advice = code === "UNSUPPORTED" ? "" : `; ${remedy}"capseek repair" saves what is whole`;
  return { code, offset, message: `Cannot read block at offset ${offset}: ${problem}${advice}` };
}

/** Tells a clean end from a torn tail from damage, where `chunk` holds no whole block at `position`. */
export async function explainStop(
  source: Source,
  at: { chunk: Chunk; position: Position; obstacle: Obstacle },
  limits: Limits,
): Promise<Stop | undefined> {
  const { chunk, position: { offset, section }, obstacle } = at;
  const rest = chunk.bytes.subarray(offset - chunk.offset);
  const torn = (what: string): Stop => ({ code: "TORN_TAIL", offset, message: `The capture ${what}` });
  const zeroFilled = torn(`has a zero-filled tail from offset ${offset} on, which is ignored`);

  if (obstacle.kind === "bad") {
    const zeros = obstacle.flawAt !== undefined && await zerosToEnd(source, offset + obstacle.flawAt);
    return zeros && section ? zeroFilled : damage(obstacle.code, offset, obstacle.problem);
  }
  const { ending } = source;
  if (ending && !ending.cut) return damage("MALFORMED", offset, ending.problem);
  if (ending) return torn(`is cut short at offset ${offset}: ${ending.problem}`);
  if (rest.length === 0) return undefined;
  if (section && allZero(rest)) return zeroFilled;
  if (section && hidesBlocks(chunk, offset - chunk.offset, section, limits)) {
    return damage("MALFORMED", offset, `its length of ${obstacle.length} bytes runs past whole blocks and the end`);
  }
  return torn(`is cut short: the block at offset ${offset} is incomplete (${rest.length} bytes) and is ignored`);
}

async function zerosToEnd(source: Source, from: number): Promise<boolean> {
  for await (const piece of readPieces(source, from)) if (!allZero(piece)) return false;
  return source.ending?.cut !== false;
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
