import { allZero, toHex, viewOf } from "../bytes/bytes.ts";
import { detectArchive, detectFormat } from "./detect_format.ts";
import { CaptureError } from "../error.ts";
import { capturedLengthOf, decodePcapHeader, PCAP_HEADER_LENGTH, pcapByteOrder, recordOddities } from "./pcap.ts";

/** How many leading bytes {@linkcode notACapture} can make use of. */
export const DIAGNOSIS_BYTES = 4096;

const convert = (what: string): string => `it is ${what}; convert it with: editcap -F pcapng FILE OUT.pcapng`;
const unpack = (what: string): string => `it is ${what}; extract the capture from the archive first`;
const nameIt = (what: string, ending: string): string =>
  `it is ${what}; extract it, or save it as a local file whose name ends in ${ending} and read that`;
const decompress = (what: string, command: string): string =>
  `it is compressed with ${what}, which capseek does not read; use: ${command} FILE | capseek packets -`;
const twice = (inner: string): string =>
  `it is compressed twice over, with ${inner} inside; decompress it once, and capseek reads the result`;

const ARKIME = "it is Arkime's short-header pcap (simpleShortHeader), which capseek does not read; " +
  "export the sessions from Arkime as PCAP";

/** Leading bytes, as Latin-1 text at an offset, and what they mean. */
const SIGNATURES: readonly (readonly [signature: string, meaning: string, offset?: number])[] = [
  ["snoop\0\0\0", convert("a Solaris snoop capture")],
  ["btsnoop\0", convert("a Bluetooth btsnoop log")],
  ["GMBU", convert("a Microsoft Network Monitor capture")],
  ["RTSS", convert("a Microsoft Network Monitor capture")],
  ["XCP\0", convert("a NetXray or Windows Sniffer capture")],
  ["TRSNIFF data", convert("a DOS Sniffer capture")],
  ["\x7fver", convert("an OmniPeek capture")],
  ["iptrace ", convert("an AIX iptrace capture")],
  ["ObserverPktBuffer", convert("a Viavi Observer capture")],
  ["LOGG", convert("a Vector BLF log")],
  ["\xd5\xc3\xb2\xa1", ARKIME],
  ["\xa1\xb2\xc3\xd5", ARKIME],
  ["PK\x05\x06", "it is an empty ZIP archive"],
  ["7z\xbc\xaf\x27\x1c", unpack("a 7-Zip archive")],
  ["Rar!\x1a\x07", unpack("a RAR archive")],
  ["MSCF", unpack("a Windows cabinet archive")],
  ["\xfd7zXZ\0", twice("xz")],
  ["\x5d\0\0", decompress("LZMA", "xz -dc")],
  ["1AY&SY", twice("bzip2"), 4],
  ["LZIP", decompress("lzip", "lzip -dc")],
  ["\x89LZO", decompress("lzop", "lzop -dc")],
  ["\x1f\x9d", decompress("compress (.Z)", "gzip -dc")],
  ["\x02\x21\x4c\x18", decompress("the legacy LZ4 format", "lz4 -dc")],
  ["\x1f\x8b", "it is compressed twice over; use: gzip -dc FILE | capseek packets -"],
  ["SQLite format 3\0", "it is a SQLite database; if it is a .capseek index, name the capture beside it"],
  ["ElfFile\0", "it is a Windows event log, which holds no packets"],
  ["%PDF", "it is a PDF document"],
  ["\x89PNG", "it is a PNG image; ask for the capture file itself"],
  ["\xff\xd8\xff", "it is a JPEG image; ask for the capture file itself"],
  ["\x7fELF", "it is a program or a core dump"],
  ["MZ", "it is a Windows program"],
  ["\0\x05\x16\x07", 'it is a macOS "._" companion file; name the file without that prefix'],
  ["Salted__", "it is encrypted with OpenSSL; decrypt it first"],
  ["age-encryption.org", "it is encrypted with age; decrypt it first"],
  ["-----BEGIN PGP", "it is PGP text; decrypt it first"],
  ["version https://git-lfs", "it is a Git LFS pointer; fetch the file with: git lfs pull"],
];

const TEXT_MODE = "it was damaged by a text-mode (ASCII) transfer, which rewrote its line endings; " +
  "transfer the original again in binary mode";

/** Kinds of text file, by what they contain. */
const TEXTS: readonly (readonly [RegExp, string])[] = [
  [/^(Cg0NC|1MOyo|obLD1|TTyyo|obI8T)/, "it is a capture encoded as base64 text; decode it with: base64 -d"],
  [/^\s*<(!doctype html|html)/i, "it is an HTML page, probably a login or error page saved in place of the download"],
  [/^\s*<(\?xml|Error>)/, "it is XML text, such as a server's error reply or a PDML export"],
  [/^\s*[[{]/, "it is JSON text, such as a HAR file or an export, which has no raw packets"],
  [/^(CLIENT_RANDOM|\w+_SECRET\w*) [\da-f]{64}/m, "it is a TLS key log (text); the capture is another file"],
  [/^\s*(0x)?0{4,8}:?\s+[\da-f]{2}/im, "it is a hex dump (text); convert it with text2pcap, or with xxd -r"],
  [/^\d\d:\d\d:\d\d\.\d+ /m, "it is tcpdump's printed text; capture with tcpdump -w FILE in place of > FILE"],
];

function describe(bytes: Uint8Array): string {
  if (bytes.length === 0) return "it is empty; the capture or the transfer wrote nothing";
  const text = String.fromCharCode(...bytes.subarray(0, DIAGNOSIS_BYTES));
  if (isTextModePcap(bytes)) return TEXT_MODE;
  const archive = detectArchive(bytes);
  if (archive) return nameIt(archive === "zip" ? "a ZIP archive" : "a tar archive", `.${archive}`);
  const known = SIGNATURES.find(([signature, , offset]) => text.startsWith(signature, offset));
  if (known) return known[1];
  if (/^(\xff\xfe|\xfe\xff)/.test(text)) {
    return "it is UTF-16 text, as PowerShell's > redirection makes of a capture, beyond recovery; " +
      "capture again with -w FILE";
  }
  if (/^(\xef\xbb\xbf|\xef\xbf\xbd|\xc3\x94\xc3\x83|\xc2\xa1\xc2\xb2)/.test(text) && text.includes("\0")) {
    return "it was re-encoded as UTF-8 text by an editor or a script; copy the original again as binary";
  }
  if (/^[\r\n]{2,8}[^]{4,5}(M<\+|.\+<M)/.test(text) && !text.startsWith("\n\r\r\n")) return TEXT_MODE;
  if (["\n\r\r\n", "\xd4\xc3\xb2\xa1", "\xa1\xb2\xc3\xd4"].some((magic) => magic.startsWith(text.slice(0, 4)))) {
    return bytes.length < 12
      ? `it is cut short inside its header, after ${bytes.length} bytes`
      : "its section header has no byte-order magic at offset 8; try: capseek repair";
  }
  if (allZero(bytes)) return "it starts with only zero bytes, as a crash or an unfinished download leaves a file";
  if (text.includes("Logger\0".split("").join("\0")) || text.includes(".\0e\0t\0l\0")) {
    return "it is a Windows ETL trace; convert it with etl2pcapng, or with: pktmon etl2pcap";
  }
  for (let at = 1; at < text.length; at++) {
    if (!detectFormat(bytes.subarray(at))) continue;
    const what = isText(text.slice(0, at)) ? "text, such as a tool's messages," : "other data";
    return `it has ${at} bytes of ${what} before the capture's header at offset ${at}; ` +
      `remove them with capseek repair, or with: tail -c +${at + 1}`;
  }
  if (isText(text)) return TEXTS.find(([pattern]) => pattern.test(text))?.[1] ?? "it is a text file";
  return `it starts with ${toHex(bytes.subarray(0, 4), " ")}, which is neither pcapng nor pcap`;
}

/** Classic pcap has no guard against a text-mode transfer. It shows as records that line up only without the CRs. */
export function isTextModePcap(bytes: Uint8Array): boolean {
  const head = bytes.subarray(0, DIAGNOSIS_BYTES);
  const feeds = head.filter((byte) => byte === 0x0a).length;
  if (feeds === 0 || head.length < PCAP_HEADER_LENGTH || !pcapByteOrder(head)) return false;
  const undone = head.filter((byte, at) => byte !== 0x0d || head[at + 1] !== 0x0a);
  if (head.length - undone.length !== feeds) return false;
  const [asItIs, withoutReturns] = [overhang(head), overhang(undone)];
  if (head.length > DIAGNOSIS_BYTES / 2) return asItIs === undefined && withoutReturns !== undefined;
  return asItIs !== 0 && withoutReturns === 0;
}

/** How far the last pcap record reaches past the end of these bytes; `undefined` if the records do not line up. */
function overhang(bytes: Uint8Array): number | undefined {
  if (bytes.length < PCAP_HEADER_LENGTH) return undefined;
  const header = decodePcapHeader(bytes);
  const view = viewOf(bytes);
  let at = PCAP_HEADER_LENGTH;
  for (; at + 16 <= bytes.length; at += header.recordHeaderLength) {
    if (recordOddities(view, at, header) > 0) return undefined;
    at += capturedLengthOf(view, at, header);
  }
  return at - bytes.length;
}

function isText(text: string): boolean {
  return [...text].every((character) => character >= " " || "\t\n\r\f\x1b".includes(character));
}

/** The error for a file that is not a capture: what it is instead, from its first bytes, and what to do. */
export function notACapture(name: string, bytes: Uint8Array): CaptureError {
  let problem = describe(bytes);
  // The programs that the advice names read only local files.
  if (/^(s3|https?):\/\//i.test(name) && /(-dc|pcapng) FILE/.test(problem)) {
    problem += ` (first download it with: ${/^s3/i.test(name) ? "aws s3 cp URL FILE" : "curl -Lo FILE URL"})`;
  }
  return new CaptureError("NOT_A_CAPTURE", `Cannot read ${name} as a capture: ${problem}`, { offset: 0 });
}
