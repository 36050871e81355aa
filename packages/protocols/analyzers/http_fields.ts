// The header fields of an HTTP/1 message.
import { type BodyHead, hostNames, wireText } from "./message.ts";

const [LF, CR, SPACE] = [10, 13, 32];

/** The first letters of the fields that are read. */
const [C, H, T, U] = [0x63, 0x68, 0x74, 0x75];

/** Of any field's value, no more bytes are kept. */
export const LONGEST_FIELD = 2048;

export const isUpper = (byte: number): boolean => byte >= 0x41 && byte <= 0x5a;

/** Whether `text`, which is in lower case, stands at `at` in either case. */
export function has(bytes: Uint8Array, at: number, end: number, text: string): boolean {
  if (at + text.length > end) return false;
  for (let index = 0; index < text.length; index++) {
    const byte = bytes[at + index]!;
    if ((isUpper(byte) ? byte | 0x20 : byte) !== text.charCodeAt(index)) return false;
  }
  return true;
}

/** The name in the Host header that lies from `line` up to `to`. */
export function namesOfHost(bytes: Uint8Array, line: number, to: number): string[] {
  let from = line + "host:".length;
  while (from < to && bytes[from]! <= SPACE) from++;
  while (to > from && bytes[to - 1]! <= SPACE) to--;
  return hostNames(bytes, from, to);
}

/** The value of the field that lies from `line` up to `to`, if it has this name. */
function valueOf(name: string, bytes: Uint8Array, line: number, to: number): string | undefined {
  return has(bytes, line, to, name) ? wireText(bytes, line + name.length, to, LONGEST_FIELD).trim() : undefined;
}

/** The name in a Content-Disposition. RFC 6266 prefers the one that is percent-encoded. */
function filenameIn(value: string): string | undefined {
  const encoded = /\bfilename\*\s*=\s*"?[\w-]*'[\w-]*'([^;"]+)/i.exec(value)?.[1];
  const [, quoted, bare] = /\bfilename\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^;]+))/i.exec(value) ?? [];
  try {
    if (encoded) return decodeURIComponent(encoded.trim()).replaceAll("\n", " ");
  } catch {
    return encoded;
  }
  return quoted?.replace(/\\(["\\])/g, "$1") ?? bare?.trim();
}

/** Whether a Content-Range is of less than the whole file. */
function isPartial(value: string): boolean {
  const [, first, last, size] = /(\d+)-(\d+)\s*\/\s*(\d+)/.exec(value) ?? [];
  return Number(first) !== 0 || Number(last) + 1 !== Number(size);
}

function codingsIn(value: string): string[] {
  return value.toLowerCase().split(/\s*,\s*/).filter((it) => it !== "" && it !== "identity" && it !== "none");
}

/** A window onto the fields of one head at a time. */
export class HeaderFields {
  /** Where the blank line behind them ends; `undefined` if it has not come. */
  headEnd: number | undefined = undefined;
  hosts: string[] = [];
  /** The Content-Length, if there is a valid one. */
  length: number | undefined = undefined;
  isChunked = false;
  /** These two are read only with `readsDetails`. */
  userAgent: string | undefined = undefined;
  bodyHead: BodyHead | undefined = undefined;

  /** Reads the lines behind the one that `at` is in. */
  read(bytes: Uint8Array, at: number, end: number, readsDetails: boolean): this {
    const head = bytes.subarray(0, end), body: BodyHead | undefined = this.bodyHead = readsDetails ? {} : undefined;
    this.headEnd = this.length = this.userAgent = undefined;
    this.hosts = [];
    this.isChunked = false;
    let transferCodings: string[] = [], value;
    for (let line = head.indexOf(LF, at) + 1, next; line > 0 && (next = head.indexOf(LF, line) + 1) > 0; line = next) {
      const to = next - (bytes[next - 2] === CR ? 2 : 1);
      if (to <= line) {
        this.headEnd = next;
        break;
      }
      const letter = bytes[line]! | 0x20;
      if (letter === C && has(bytes, line, to, "content-")) this.#readContentField(bytes, line + "content-".length, to);
      else if (letter === H && has(bytes, line, to, "host:")) this.hosts.push(...namesOfHost(bytes, line, to));
      else if (letter === U && readsDetails) this.userAgent ??= valueOf("user-agent:", bytes, line, to);
      else if (letter === T && (value = valueOf("transfer-encoding:", bytes, line, to))) {
        transferCodings.push(...codingsIn(value));
      }
    }
    if (transferCodings.length === 0) return this;
    this.isChunked = transferCodings.includes("chunked");
    transferCodings = transferCodings.filter((it) => it !== "chunked");
    if (body && transferCodings.length > 0) body.encodings = [...body.encodings ?? [], ...transferCodings];
    return this;
  }

  /** `line` is behind "Content-". */
  #readContentField(bytes: Uint8Array, line: number, to: number): void {
    const body = this.bodyHead;
    let value = valueOf("length:", bytes, line, to);
    // A proxy may have joined two fields that agree.
    if (value !== undefined) this.length = /^(\d{1,15})(\s*,\s*\1)*$/.test(value) ? parseInt(value) : undefined;
    else if (!body) return;
    else if ((value = valueOf("type:", bytes, line, to))) {
      body.declaredType = value.replace(/\s*;.*/s, "").toLowerCase();
    } else if ((value = valueOf("encoding:", bytes, line, to))) {
      body.encodings = [...body.encodings ?? [], ...codingsIn(value)];
    } else if ((value = valueOf("disposition:", bytes, line, to))) body.filename = filenameIn(value);
    else if ((value = valueOf("range:", bytes, line, to))) body.isRange = isPartial(value);
  }
}
