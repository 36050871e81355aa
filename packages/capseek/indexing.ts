/**
 * What `index` does.
 *
 * @module
 */
import type { UnmatchedCounts } from "@capseek/flows";
import type { Capture, IndexReport, OpenOptions } from "@capseek/reader";

/** What an index is to have besides its blocks. */
export interface IndexFeatures {
  readonly flows?: boolean;
  readonly names?: boolean;
  readonly tables?: boolean;
}

/** Many files are read as they are opened, so that is done the right way at once. */
export function indexingFor({ flows, names, tables }: IndexFeatures, rebuild?: boolean): OpenOptions["indexing"] {
  const asked = { flows: flows || tables, names };
  return { rebuild, features: (["flows", "names"] as const).filter((name) => asked[name]), keep: true };
}

/** Flows, names and tables that have been indexed are kept up to date, whether or not they are asked for. */
export async function updateIndex(
  capture: Capture,
  { rebuild, flows, names, tables }: IndexFeatures & { rebuild?: boolean },
): Promise<IndexReport | IndexReport & UnmatchedCounts> {
  const indexNames = async (options = {}) => (await import("@capseek/protocols")).indexNames(capture, options);
  const indexFlows = async (options = {}) => (await import("@capseek/flows")).indexFlows(capture, options);
  if (tables) return await (await import("@capseek/protocols")).indexTables(capture, { rebuild });
  if (names) return await indexNames({ rebuild });
  const report = await (flows ? indexFlows({ rebuild }) : capture.buildIndex({ rebuild }));
  if (!report.hasNames && (flows || !report.hasFlows)) return report;
  const extended = await (report.hasNames ? indexNames() : indexFlows());
  return { ...extended, scannedBytes: report.scannedBytes || extended.scannedBytes };
}
