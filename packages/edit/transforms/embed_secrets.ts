import { builtInCodec, type ByteOrder, copyOf, Run, SecretsType, SECTION_LENGTH_AT, viewOf } from "@capseek/codec";
import { type Reader, select } from "@capseek/reader";
import { eachHeader, eachPiece, type Transform, wholeRun } from "../pipeline/piece.ts";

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
