/** The bytes `from` up to `to` of a file. A server that does not know the file's size leaves it out. */
export interface ByteRange {
  readonly from: number;
  readonly to: number;
  readonly size: number | undefined;
}

/** What the header of a response says. */
export interface Head {
  readonly status: number;
  readonly headers: Headers;
}

/** Codings that leave the bytes as they are. S3 repeats `aws-chunked`, which only says how the file was uploaded. */
const PLAIN_CODINGS = ["", "identity", "aws-chunked"];

function codingsOf({ headers }: Head): string[] {
  return (headers.get("content-encoding") ?? "").split(",").map((coding) => coding.trim().toLowerCase())
    .filter((coding) => !PLAIN_CODINGS.includes(coding));
}

/** Whether the body has a coding that makes it a compressed capture, which is then known by its first bytes. */
export function isCompressed(head: Head): boolean {
  return /^((x-)?gzip|zstd)$/.test(codingsOf(head).join());
}

/** Whether the body is the whole file. A 203 is a 200 that came through a proxy. */
export function isWhole({ status }: Head): boolean {
  return status === 200 || status === 203;
}

/** The part of the file that the body holds; `undefined` if it is none. An unstated end is `Infinity`. */
export function rangeOf(head: Head): ByteRange | undefined {
  if (codingsOf(head).length > 0 && !isCompressed(head)) return undefined;
  if (isWhole(head)) {
    const length = head.headers.get("content-length") ?? "";
    const size = /^\d+$/.test(length) ? Number(length) : undefined;
    return { from: 0, to: size ?? Infinity, size };
  }
  const match = /^bytes (\d+)-(\d+)\/(?:(\d+)|\*)$/i.exec(head.headers.get("content-range") ?? "");
  if (head.status !== 206 || !match) return undefined;
  const [from, to, size] = [Number(match[1]), Number(match[2]) + 1, match[3] ? Number(match[3]) : undefined];
  // A proxy that compresses each part by itself sends other bytes than the range names.
  if (isCompressed(head) && Number(head.headers.get("content-length") ?? to - from) !== to - from) return undefined;
  return from < to && Number.isSafeInteger(size ?? to) ? { from, to, size } : undefined;
}

/** The size of the file, if the response states it. A refusal of a range may do so too. */
export function sizeOf(head: Head): number | undefined {
  if (head.status !== 416) return rangeOf(head)?.size;
  const [, size] = /^bytes \*\/(\d+)$/i.exec(head.headers.get("content-range") ?? "") ?? [];
  return size === undefined ? undefined : Number(size);
}

/** Apache marks an ETag as weak during the second in which the file was written, and then drops the mark. */
function opaqueTagOf({ headers }: Head): string | undefined {
  return headers.get("etag")?.replace(/^W\//, "");
}

/** The stamp of the file's identity. */
export function stampOf(head: Head): string {
  const [tag, modified] = [opaqueTagOf(head), head.headers.get("last-modified")];
  return tag ? `etag:${tag}` : modified ? `modified:${modified}` : "";
}

/** Whether a later response is of the version that the first was, by the best validator that the first had. */
export function isSameVersion(first: Head, later: Head): boolean {
  const [tag, modified] = [opaqueTagOf(first), first.headers.get("last-modified")];
  return tag ? tag === opaqueTagOf(later) : !modified || modified === later.headers.get("last-modified");
}

/** An HTTP date in milliseconds, or `NaN`. Its asctime form names no zone, and means GMT like the other two. */
export function parseDate(text: string | null): number {
  if (!text || !/\d\d:\d\d:\d\d/.test(text)) return NaN;
  return Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
}

/** How long `Retry-After` asks us to wait. A date is measured by the server's clock, since ours may differ. */
export function retryDelayMs({ headers }: Head): number {
  const value = headers.get("retry-after") ?? "";
  if (/^\d+(\.\d+)?$/.test(value)) return Number(value) * 1000;
  return Math.max(0, parseDate(value) - (parseDate(headers.get("date")) || Date.now())) || 0;
}

/** The `Authorization` for a URL's user and password, if it has any. */
export function basicCredentials({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  // A URL holds them as percent-encoded UTF-8, and `btoa` takes a character for each byte. A stray % stands for itself.
  const bytes = `${username}:${password}`
    .replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  return `Basic ${btoa(bytes)}`;
}
