import { type Buffer, isUtf8 } from "node:buffer";
// @ts-types="@types/yauzl"
import yauzl from "yauzl";
import { CaptureError, decodeText, messageOf } from "@capseek/codec";
import { readBytes, type Source } from "../source/source.ts";
import { partOf } from "./part_of.ts";
import type { Entry } from "./table.ts";
import { METHODS } from "./zip_member.ts";

const UTF8_FLAG = 0x800;
const [FILE_TYPE, SYMBOLIC_LINK] = [0o170000, 0o120000];
const MAX_LINK_BYTES = 4096;
const OTHER_METHODS: Record<number, string> = { 9: " (Deflate64)", 14: " (LZMA)", 98: " (PPMd)" };

function problemOf(entry: yauzl.Entry): string | undefined {
  if (entry.isEncrypted()) return "it is encrypted; extract it with its password first";
  const method = entry.compressionMethod;
  if (method in METHODS) return undefined;
  return `capseek does not read zip method ${method}${OTHER_METHODS[method] ?? ""}; extract it first`;
}

/** The entries of a zip, from its central directory. */
export async function zipEntries(source: Source): Promise<Entry[]> {
  const { size: length } = await source.identity();
  const reader = new class extends yauzl.RandomAccessReader {
    override read(into: Buffer, at: number, size: number, from: number, done: (error: null, count: number) => void) {
      const reading = async (): Promise<number> => await source.read(into.subarray(at, at + size), from);
      reading().then((count) => done(null, count), done as (error: unknown) => void);
    }
  }();
  const entries: Entry[] = [];
  try {
    // With its own decoding, yauzl refuses a whole archive for one name such as "../x".
    const zip = await yauzl.fromRandomAccessReaderPromise(reader, length, { decodeStrings: false, autoClose: false });
    for await (const entry of zip.eachEntry()) {
      // Many programs write UTF-8 without saying so.
      const flags = isUtf8(entry.fileNameRaw) ? UTF8_FLAG : 0;
      const name = yauzl.getFileNameLowLevel(flags, entry.fileNameRaw, entry.extraFields, false);
      const { compressionMethod: method, compressedSize: storedSize, uncompressedSize: size, crc32: crc } = entry;
      if (name.endsWith("/") && size === 0) continue;
      const { fileDataStart: offset } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
      const extent = { offset, size, zip: { method, storedSize, crc }, problem: problemOf(entry) };
      if ((entry.externalFileAttributes >>> 16 & FILE_TYPE) !== SYMBOLIC_LINK) entries.push({ name, extent });
      else if (method !== 0 || extent.problem) entries.push({ name });
      else {
        const target = await readBytes(partOf(source, extent, name), 0, MAX_LINK_BYTES);
        entries.push({ name, symbolicLink: decodeText(target) });
      }
    }
    // Some programs let the count of entries wrap at 65,536.
    const after = await readBytes(source, zip.readEntryCursor as unknown as number, 4);
    if (decodeText(after) === "PK\x01\x02") throw new Error("it has more entries than it says");
  } catch (cause) {
    if (cause instanceof CaptureError) throw cause;
    const cut = /signature not found/.test(messageOf(cause));
    const problem = cut
      ? `is cut short at offset ${length}, before its list of files`
      : `is damaged (${messageOf(cause)})`;
    const message = `Cannot read ${source.name}: the ZIP archive ${problem}; try: zip -FF`;
    throw new CaptureError(cut ? "TRUNCATED" : "MALFORMED", message, { cause });
  }
  return entries;
}
