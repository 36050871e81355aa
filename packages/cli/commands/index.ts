import { type Command, Option } from "commander";
import { type IndexFeatures, indexingFor, updateIndex } from "@capseek/capseek/indexing";
import type { PublishReport } from "@capseek/capseek/publish";
import { InvalidSelection } from "@capseek/codec";
import type { UnmatchedCounts } from "@capseek/flows";
import { namesMany } from "@capseek/handlers";
import type { Capture, IndexReport } from "@capseek/reader";
import { unmatchedText } from "@capseek/codec/text";
import { formatBytes, plural, visible } from "../text/format.ts";
import { cancellable, captureOf, INPUT_HELP, type InputFlags, reading, readOptions, withCapture } from "../input.ts";
import { stdout } from "../terminal.ts";

type IndexFlags = InputFlags & IndexFeatures & { rebuild?: boolean; publish?: boolean; watch?: boolean };

/** Adds `index`. */
export function define(program: Command): void {
  const command = program.command("index")
    .argument("<input...>", INPUT_HELP)
    .option("--rebuild", "start from nothing")
    .option("--flows", "also index addresses, ports and flows, for --host, --port and --flow")
    .option("--tables", "also store connections, requests and files, to answer at once; this includes --names")
    .option("--names", "also index names, for --name: as --tables, but for a bucket only a digest for each object")
    .addOption(
      new Option("--watch", "keep indexing a folder that another program writes, until Ctrl-C")
        .conflicts(["rebuild", "publish", "queue"]),
    )
    .option("--publish", "store the indexes, with flows, and the catalogue under an s3:// prefix's .capseek/");
  reading(command, ["capseek index huge.pcapng --tables", "capseek index /evidence/huge.pcapng --index ~/huge.capseek"])
    .action((inputs, flags) => cancellable(flags, (own) => run(inputs, own)));
}

function run(inputs: string[], flags: IndexFlags): Promise<void> {
  if (flags.publish) return publish(inputs, flags);
  if (flags.watch) return watch(inputs, flags);
  const rebuild = flags.rebuild && !namesMany(captureOf(inputs));
  return withCapture(inputs, { ...flags, indexing: indexingFor(flags, flags.rebuild) }, async (capture) => {
    print(await withCounts(await updateIndex(capture, { ...flags, rebuild }), capture), flags);
  });
}

async function withCounts(report: IndexReport, capture: Capture): Promise<Report> {
  const { fileCount, sectionCount, blockCount, packetCount } = await capture.summary({ maxListed: 0 });
  return { ...report, fileCount, sectionCount, blockCount, packetCount };
}

async function watch([folder, ...others]: string[], flags: IndexFlags): Promise<void> {
  if (others.length > 0) throw new InvalidSelection("Cannot watch several inputs: expected one folder");
  if (flags.writeIndex === false) throw new InvalidSelection("Cannot watch with --no-index: nothing would be kept");
  const [{ watchFolder }, { untilInterrupted }] = [
    await import("@capseek/capseek/watch"),
    await import("../output.ts"),
  ];
  const onIndexed = async (report: IndexReport, capture: Capture): Promise<void> => {
    print(await withCounts(report, capture), flags);
    stdout.flush();
  };
  await untilInterrupted((signal) => watchFolder(folder!, flags, { ...readOptions(flags), signal, onIndexed }));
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
  if ("shortPackets" in report && !flags.watch) {
    const more = report.hasTables ? ", names, connections, requests and files" : report.hasNames ? " and names" : "";
    stdout.line(`Flows${more} are indexed; ${unmatchedText(report)}`);
  }
}
