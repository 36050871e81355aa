import { CaptureError, type Format, invalid } from "@capseek/codec";
import { bucketAddressOf, pathOf } from "../source/open_source.ts";
import type { Output } from "./sink.ts";

const GZIP = /\.(gz|gzip)$/i;
const ZSTD = /\.(zst|zstd)$/i;

/** The endings of compressions and archives that are not written. */
const NOT_WRITTEN = new Set(
  ("7z br brotli bz bz2 bz3 bzip2 cab cpio deflate lha lz lz4 lzh lzip lzma lzo lzop rar snappy sz " +
    "tar taz tb2 tbz tbz2 tgz tlz txz tz tzst xz z zip zipx zlib zz").split(" "),
);

function withoutCompression(path: string): string {
  return path.replace(GZIP.test(path) ? GZIP : ZSTD, "");
}

/** The format that an output's name asks for, if any. */
export function formatByName(output: Output): Format | undefined {
  return /\.(pcapng|pcap)$/i.exec(withoutCompression(pathOf(output) ?? ""))?.[1]?.toLowerCase() as Format | undefined;
}

/** The compression that a path's name asks for, among those that are written. */
function compressionByName(path: string): "gzip" | "zstd" | undefined {
  return GZIP.test(path) ? "gzip" : ZSTD.test(path) ? "zstd" : undefined;
}

/** The compressions that are written. */
export type OutputCompression = "gzip" | "zstd" | "seekable zstd";

/** How an output is compressed. One without a path has no name to ask with, so there `seekable` alone means zstd. */
export function outputCompression(path: string | undefined, seekable = false): OutputCompression | undefined {
  const named = path === undefined ? undefined : compressionByName(path);
  if (!seekable) return named;
  if (path === undefined || named === "zstd") return "seekable zstd";
  const kind = named ? "a gzip file" : "an uncompressed file";
  throw invalid(
    `Cannot write ${path} as seekable zstd: the name must end in .zst; ` +
      `${kind} needs no such option, since it can be entered anywhere once it is indexed`,
  );
}

/** Throws for an output in a bucket. */
export function refuseBucket(output: unknown): void {
  if (bucketAddressOf(output) === undefined) return;
  throw new CaptureError(
    "UNSUPPORTED",
    "Cannot write to s3://: a bucket is only an input; write locally, and upload that",
  );
}

/** Throws for a name that promises a compression or an archive that is not written, such as .xz or .tar.gz. */
export function checkOutputName(path: string): void {
  const inner = withoutCompression(path);
  const [, ending = ""] = /\.([a-z\d]+)$/i.exec(inner) ?? [];
  if (!NOT_WRITTEN.has(ending.toLowerCase()) && !compressionByName(inner)) return;
  const whole = path.slice(inner.length - ending.length - 1);
  const state = /^\.lz4$/i.test(whole) ? "LZ4 is only read" : `${whole} files are not written`;
  throw new CaptureError("UNSUPPORTED", `Cannot write ${path}: ${state}; use .zst or .gz`);
}
