import type { Command } from "commander";
import type { PublishReport } from "@capseek/capseek/publish";
import { InvalidSelection } from "@capseek/codec";
import type { UnmatchedCounts } from "@capseek/flows";
import { namesMany } from "@capseek/handlers";
import type { Capture, IndexReport } from "@capseek/reader";
import { unmatchedText } from "@capseek/codec/text";
import { formatBytes, plural, visible } from "../text/format.ts";
import { cancellable, captureOf, INPUT_HELP, type InputFlags, reading, readOptions, withCapture } from "../input.ts";
import { stdout } from "../terminal.ts";

type IndexFlags = InputFlags & {
  rebuild?: boolean;
  flows?: boolean;
  names?: boolean;
  tables?: boolean;
  publish?: boolean;
};

/** Adds `index`. */
export function define(program: Command): void {
  const command = program.command("index")
    .argument("<input...>", INPUT_HELP)
    .option("--rebuild", "start from nothing")
    .option("--flows", "also index addresses, ports and flows, for --host, --port and --flow")
    .option("--tables", "also store connections, requests and files, to answer at once; this includes --names")
    .option("--names", "also index names, for --name: as --tables, but for a bucket only a digest for each object")
    .option("--publish", "store the indexes, with flows, and the catalogue under an s3:// prefix's .capseek/");
  reading(command, ["capseek index huge.pcapng --tables", "capseek index /evidence/huge.pcapng --index ~/huge.capseek"])
    .action((inputs, flags) => cancellable(flags, (own) => run(inputs, own)));
}

function run(inputs: string[], flags: IndexFlags): Promise<void> {
  if (flags.publish) return publish(inputs, flags);
  // Many files are read as they are opened, so that is done the right way at once.
  const many = namesMany(captureOf(inputs));
  const features = (["flows", "names"] as const).filter((name) => flags[name] || (flags.tables && name === "flows"));
  const indexing = { rebuild: flags.rebuild, features, keep: true };
  return withCapture(inputs, { ...flags, indexing }, async (capture) => {
    const report = await build(capture, { ...flags, rebuild: flags.rebuild && !many });
    const { fileCount, sectionCount, blockCount, packetCount } = await capture.summary({ maxListed: 0 });
    print({ ...report, fileCount, sectionCount, blockCount, packetCount }, flags);
  });
}

async function publish(inputs: string[], flags: IndexFlags): Promise<void> {
  if (flags.tables) {
    throw new InvalidSelection(
      "Cannot publish tables: `export --table` writes them as Parquet, and --names publishes a digest of names",
    );
  }
  const { publishIndex } = await import("@capseek/capseek/publish");
  print(await publishIndex(inputs, { ...readOptions(flags), rebuild: flags.rebuild, names: flags.names }), flags);
}

type Report = Omit<PublishReport, "fileCount"> & { fileCount?: number };

function print(report: Report | Report & UnmatchedCounts, flags: IndexFlags): void {
  if (flags.json) return stdout.json(report);
  const { fileCount, sectionCount, packetCount } = report;
  const work = report.scannedBytes === 0 ? "was up to date" : `read ${formatBytes(report.scannedBytes)}`;
  const files = fileCount === undefined ? "" : `${plural(fileCount, "file")}, `;
  const counts = `${files}${plural(sectionCount, "section")}, ${plural(packetCount, "packet")}`;
  stdout.line(`${visible(report.path ?? "In memory")}: ${counts}; ${work}`);
  if ("shortPackets" in report) {
    const more = report.hasTables ? ", names, connections, requests and files" : report.hasNames ? " and names" : "";
    stdout.line(`Flows${more} are indexed; ${unmatchedText(report)}`);
  }
}

/** Flows, names and tables that have been indexed are kept up to date, whether or not it is asked for. */
async function build(
  capture: Capture,
  { rebuild, flows, names, tables }: IndexFlags,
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
