import { Buffer, isUtf8 } from "node:buffer";
// @ts-types="@types/yauzl"
import yauzl from "yauzl";
import { CaptureError, decodeText, messageOf } from "@capseek/codec";
import { readBytes, type Source } from "../source/source.ts";
import { partOf } from "./part_of.ts";
import type { Entry } from "./table.ts";
import { METHODS } from "./zip_member.ts";

const SPLIT_MARK = "PK\x07\x08";
const UTF8_FLAG = 0x800;
const [FILE_TYPE, SYMBOLIC_LINK] = [0o170000, 0o120000];
const MAX_LINK_BYTES = 4096;
const OTHER_METHODS: Record<number, string> = { 14: " (LZMA)", 98: " (PPMd)" };

function problemOf(entry: yauzl.Entry): string | undefined {
  if (entry.isEncrypted()) return "it is encrypted; extract it with its password first";
  const method = entry.compressionMethod;
  if (method in METHODS) return undefined;
  return `capseek does not read zip method ${method}${OTHER_METHODS[method] ?? ""}; extract it first`;
}

const [MEMBER_HEADER, END_RECORD, ZIP64_LOCATOR] = ["PK\x03\x04", "PK\x05\x06", "PK\x06\x07"];
const [END_RECORD_BYTES, ZIP64_LOCATOR_BYTES] = [22, 20];

/** The end record is looked for in this many last bytes, and then in more, as after padding to a medium's blocks. */
const TAIL_BYTES = [2 ** 12, 2 ** 24];

/** Whether the end record at `at` follows the directory that it names, unlike one in a member's data. */
function followsDirectory(tail: Buffer, at: number, tailOffset: number): boolean {
  if (tail.readUInt32LE(at + 16) + tail.readUInt32LE(at + 12) === tailOffset + at) return true;
  const locator = at - ZIP64_LOCATOR_BYTES;
  if (locator < 0 || tail.toString("latin1", locator, locator + 4) !== ZIP64_LOCATOR) return false;
  // Zip64's own end record has its length after its first 4 bytes, counted from the first 12.
  const record = Number(tail.readBigUInt64LE(locator + 8)) - tailOffset;
  return record >= 0 && record + 12 <= locator && record + 12 + Number(tail.readBigUInt64LE(record + 4)) === locator;
}

/** The length of a zip without the bytes after its end record, which yauzl refuses. yauzl names any damage. */
async function lengthOfZip(source: Source, length: number): Promise<number> {
  for (const most of TAIL_BYTES) {
    const offset = Math.max(0, length - most);
    const bytes = await readBytes(source, offset, length - offset);
    const tail = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let at = tail.length - END_RECORD_BYTES + 1; at > 0 && (at = tail.lastIndexOf(END_RECORD, at - 1)) >= 0;) {
      if (!followsDirectory(tail, at, offset)) continue;
      const end = Math.min(tail.length, at + END_RECORD_BYTES + tail.readUInt16LE(at + 20));
      const more = tail.indexOf(MEMBER_HEADER, end);
      if (more < 0) return offset + end;
      throw new Error(`more members follow its end record, at offset ${offset + more}`);
    }
  }
  return length;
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
    const end = await lengthOfZip(source, length);
    // With its own decoding, yauzl refuses a whole archive for one name such as "../x".
    const zip = await yauzl.fromRandomAccessReaderPromise(reader, end, { decodeStrings: false, autoClose: false });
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
    if (cut && decodeText(await readBytes(source, 0, 4)) === SPLIT_MARK) {
      const problem =
        `it ends at offset ${length} without a list of files, so it is cut short or one part of a split ZIP`;
      const remedy = "join the parts with: zip -s 0 NAME.zip --out WHOLE.zip";
      throw new CaptureError("TRUNCATED", `Cannot read ${source.name}: ${problem}; ${remedy}`, { cause });
    }
    const problem = cut
      ? `is cut short at offset ${length}, before its list of files`
      : `is damaged (${messageOf(cause)})`;
    const message = `Cannot read ${source.name}: the ZIP archive ${problem}; try: zip -FF`;
    throw new CaptureError(cut ? "TRUNCATED" : "MALFORMED", message, { cause });
  }
  return entries;
}
