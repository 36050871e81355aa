import type { Command } from "commander";
import { CaptureError } from "@capseek/codec";
import { verify } from "@capseek/edit";
import { formatCount, plural, visible } from "../text/format.ts";
import { captureOf, INPUT_HELP, type InputFlags, reading, readOptions } from "../input.ts";
import { Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

/** Adds `verify`. */
export function define(program: Command): void {
  const command = program.command("verify")
    .argument("<input...>", INPUT_HELP);
  reading(command, ["capseek verify evidence.pcapng", "capseek verify ring/"]).action(run);
}

async function run(inputs: string[], flags: InputFlags): Promise<void> {
  const { findings, ...counts } = await verify(captureOf(inputs), readOptions(flags));
  const { damageCount, noteCount, blockCount, packetCount, outOfOrderCount, fileCount, damagedFileCount } = counts;
  const rows = findings.map((
    { file, offset, severity, message },
  ) => [...fileCount ? [visible(file ?? "")] : [], String(offset), severity, visible(message)]);
  if (flags.json) [...findings, counts].forEach(stdout.json);
  else {
    if (rows.length > 0) new Table([...fileCount ? ["File"] : [], ">Offset", "Kind", "Finding"]).print(rows);
    if (damageCount + noteCount > rows.length) stdout.line(`… and ${damageCount + noteCount - rows.length} more`);
    const whole = `${plural(blockCount, "block")} and ${plural(packetCount, "packet")} are whole`;
    const early = counts.firstOutOfOrder;
    const order = early
      ? `; ${formatCount(outOfOrderCount)} out of time order, first at ${placeOf(early)} (slice --sort orders them)`
      : "; in time order";
    const files = fileCount === undefined
      ? ""
      : ` in ${damagedFileCount ? `${damagedFileCount} of ` : ""}${plural(fileCount, "file")}`;
    stdout.line(
      `${damageCount === 0 ? "No damage" : "Damaged"}${files}: ${whole}${order}${
        noteCount ? `; ${plural(noteCount, "note")}` : ""
      }`,
    );
  }
  const first = findings.find(({ severity }) => severity === "damage");
  if (!first) return;
  const places = `${plural(damageCount, "place")}, first at ${placeOf(first)}`;
  throw new CaptureError("MALFORMED", `Found damage in ${places}; "capseek repair" saves what is whole`);
}

function placeOf({ offset, file }: { offset: number; file?: string }): string {
  return `offset ${offset}${file ? ` of ${visible(file)}` : ""}`;
}
