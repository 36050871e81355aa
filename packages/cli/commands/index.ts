import type { Command } from "commander";
import { unmatchedText } from "../describe.ts";
import { formatBytes, plural, visible } from "../format.ts";
import { type InputFlags, reading, withCapture } from "../input.ts";
import { stdout } from "../terminal.ts";

/** Adds `index`. */
export function define(program: Command): void {
  const command = program.command("index")
    .description("Build the index, or extend it if the capture has grown")
    .argument("<file>")
    .option("--rebuild", "start from nothing")
    .option("--flows", "also index addresses, ports and flows, for --host, --port and --flow");
  reading(command, ["capseek index huge.pcapng --flows", "capseek index /evidence/huge.pcapng --index ~/huge.capseek"])
    .action(run);
}

function run(file: string, flags: InputFlags & { rebuild?: boolean; flows?: boolean }): Promise<void> {
  return withCapture(file, flags, async (capture) => {
    const report = await capture.buildIndex({ rebuild: flags.rebuild });
    const unmatched = flags.flows || report.hasFlows ? await (await loadQuery()).indexFlows(capture) : undefined;
    const { sectionCount, blockCount, packetCount } = await capture.summary({ maxListed: 0 });
    if (flags.json) {
      return stdout.json({
        ...report,
        hasFlows: unmatched !== undefined,
        ...unmatched,
        sectionCount,
        blockCount,
        packetCount,
      });
    }
    const work = report.scannedBytes === 0 ? "was up to date" : `read ${formatBytes(report.scannedBytes)}`;
    const counts = `${plural(sectionCount, "section")}, ${plural(packetCount, "packet")}`;
    stdout.line(`${visible(report.path ?? "In memory")}: ${counts}; ${work}`);
    if (unmatched) stdout.line(`Flows are indexed; ${unmatchedText(unmatched)}`);
  });
}

function loadQuery(): Promise<typeof import("../lazy/query.ts")> {
  return import(import.meta.resolve("../lazy/query.ts"));
}
