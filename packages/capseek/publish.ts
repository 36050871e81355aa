import { checkOptions, invalid } from "@capseek/codec";
import { bucketAddressOf } from "@capseek/handlers";
import { type IndexReport, openReader, READ_OPTIONS, type ReadOptions, type Summary } from "@capseek/reader";
import { EXTENSIONS } from "./extensions.ts";

/** What `publishIndex` did. */
export interface PublishReport extends IndexReport, Pick<Summary, "sectionCount" | "blockCount" | "packetCount"> {
  /** How many captures the catalogue has. */
  readonly fileCount: number;
}

/**
 * Indexes the captures under `s3://` prefixes, flows included, and stores the indexes and the catalogue in each prefix's
 * `.capseek/`. Only what is new is read. For one object it stores just its index. Nothing else writes to a bucket.
 * With `names`, or where those have been published before, names are indexed too.
 *
 * @example Usage
 * ```ts
 * import { publishIndex } from "capseek";
 *
 * export async function afterUpload(): Promise<void> {
 *   const { fileCount, scannedBytes } = await publishIndex("s3://captures/site1/");
 *   console.log(`${fileCount} captures, of which ${scannedBytes} bytes were new`);
 * }
 * ```
 */
export async function publishIndex(
  input: string | URL | readonly (string | URL)[],
  options?: ReadOptions<never> & { readonly rebuild?: boolean; readonly names?: boolean },
): Promise<PublishReport> {
  const known = { ...READ_OPTIONS, rebuild: true, names: true } as const;
  const { rebuild, names, ...reading } = checkOptions("publishIndex()", options, known);
  const inputs = [input].flat();
  if (!inputs.every((place) => bucketAddressOf(place))) {
    throw invalid("Cannot publish the index: only that of an s3:// prefix or object can be published");
  }
  const indexing = { rebuild, publish: true, features: [names ? "names" : "flows"], keep: true } as const;
  const reader = await openReader(inputs, { ...reading, indexing }, EXTENSIONS);
  try {
    const { sectionCount, blockCount, packetCount } = reader.totals!();
    const fileCount = reader.files!.length;
    return { ...await reader.buildIndex({}), fileCount, sectionCount, blockCount, packetCount };
  } finally {
    await reader.close();
  }
}
