import {
  builtInCodec,
  type ByteOrder,
  copyOf,
  invalid,
  Run,
  SecretsType,
  SECTION_LENGTH_AT,
  viewOf,
} from "@capseek/codec";
import { type Reader, select } from "@capseek/reader";
import { eachHeader, eachPiece, type Transform, wholeRun } from "../pipeline/piece.ts";

/** The lines of RFC 9850, whose labels are open to additions, and the older ones that Wireshark reads. */
const KEY_LINES = [
  /^[A-Z][A-Z\d_]* [\da-fA-F]{64} ([\da-fA-F]{2})+$/,
  /^RSA [\da-fA-F]{16} ([\da-fA-F]{2})+$/,
  /^RSA Session-ID:[\da-fA-F]+ Master-Key:[\da-fA-F]+$/,
];

/** Readers limit a block's length, so a longer log is cut between lines into several blocks. */
const BLOCK_BYTES = 8 * 2 ** 20;

const NEWLINE = 0x0a;

/** Checks a TLS key log, and gives the contents of the blocks that hold it. Errors never quote it. */
export function keyLogOf(given: string | Uint8Array): Uint8Array[] {
  if (typeof given !== "string" && !(given instanceof Uint8Array)) {
    throw invalid("Cannot embed these secrets: expected the text or the bytes of a TLS key log");
  }
  const text = typeof given === "string" ? given.replace(/^\ufeff/, "") : new TextDecoder().decode(given);
  const lines = text.split("\n").map((line) => line.trimEnd());
  const isEntry = (line: string): boolean => line !== "" && !line.startsWith("#");
  const wrong = lines.findIndex((line) => isEntry(line) && !KEY_LINES.some((form) => form.test(line)));
  if (wrong >= 0) {
    throw invalid(
      `Cannot use this as a TLS key log: line ${wrong + 1} is not a label, a client random and a secret in hexadecimal`,
    );
  }
  if (!lines.some(isEntry)) throw invalid("Cannot use this as a TLS key log: it has no keys");
  const bytes = new TextEncoder().encode(text.endsWith("\n") ? text : `${text}\n`);
  const parts: Uint8Array[] = [];
  for (let from = 0; from < bytes.length; from += parts.at(-1)!.length) {
    parts.push(bytes.subarray(from, bytes.indexOf(NEWLINE, from + BLOCK_BYTES) + 1 || bytes.length));
  }
  return parts;
}

/** Puts a key log before the first packet of each section, and corrects the lengths that those sections state. */
export function embedSecrets(reader: Reader, keyLog: readonly Uint8Array[]): Transform[] {
  const encoded = new Map<ByteOrder, Uint8Array[]>();
  const blocksIn = (order: ByteOrder): Uint8Array[] => {
    if (!encoded.has(order)) encoded.set(order, keyLog.map((data) => secretsBlock(data, order)));
    return encoded.get(order)!;
  };
  const correctLength = eachHeader(async (header, { section: { number, little, byteOrder, supported } }) => {
    const stated = viewOf(header).getBigInt64(SECTION_LENGTH_AT, little);
    if (!supported || stated < 0n || (reader.seekable && !await hasPackets(reader, number))) return header;
    const growth = blocksIn(byteOrder).reduce((sum, { length }) => sum + length, 0);
    const corrected = copyOf(header);
    // A stream cannot be looked into beforehand, so there the length becomes unknown.
    viewOf(corrected).setBigInt64(SECTION_LENGTH_AT, reader.seekable ? stated + BigInt(growth) : -1n, little);
    return corrected;
  });
  let done = 0;
  const insert = eachPiece((piece) => {
    const { run, indexes, input } = piece;
    const at = run.section.number === done ? -1 : indexes.findIndex((index) => run.isPacket(index));
    if (at < 0) return [piece];
    done = run.section.number;
    const start = { ...run.end, offset: run.offsetOf(indexes[at]!) };
    return [
      ...at > 0 ? [{ ...piece, indexes: indexes.subarray(0, at) }] : [],
      ...blocksIn(run.section.byteOrder).map((block) => wholeRun(Run.ofBlock(block, start, false), input)),
      { ...piece, indexes: indexes.subarray(at) },
    ];
  });
  return [correctLength, insert];
}

async function hasPackets(reader: Reader, section: number): Promise<boolean> {
  for await (const { indexes } of select(reader, { section, limit: 1 })) if (indexes.length > 0) return true;
  return false;
}

function secretsBlock(data: Uint8Array, order: ByteOrder): Uint8Array {
  const block = { kind: "decryptionSecrets", secretsType: SecretsType.TLS, data, options: [] } as const;
  return copyOf(builtInCodec.encode(block, order));
}
