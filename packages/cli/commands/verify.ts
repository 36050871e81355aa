import type { Command } from "commander";
import { CaptureError } from "@capseek/codec";
import { verify } from "@capseek/edit";
import { plural, visible } from "../format.ts";
import { type InputFlags, inputOf, reading, readOptions } from "../input.ts";
import { Table } from "../table.ts";
import { stdout } from "../terminal.ts";

/** Adds `verify`. */
export function define(program: Command): void {
  const command = program.command("verify")
    .description("Check every block, option and interface reference; exit 1 on damage")
    .argument("<file>");
  reading(command, ["capseek verify evidence.pcapng"]).action(run);
}

async function run(file: string, flags: InputFlags): Promise<void> {
  const { findings, ...counts } = await verify(inputOf(file), readOptions(flags));
  const { damageCount, noteCount, blockCount, packetCount } = counts;
  const rows = findings.map(({ offset, severity, message }) => [String(offset), severity, visible(message)]);
  if (flags.json) [...findings, counts].forEach(stdout.json);
  else {
    if (rows.length > 0) new Table([">Offset", "Kind", "Finding"]).print(rows);
    if (damageCount + noteCount > rows.length) stdout.line(`… and ${damageCount + noteCount - rows.length} more`);
    const whole = `${plural(blockCount, "block")} and ${plural(packetCount, "packet")} are whole`;
    stdout.line(
      `${damageCount === 0 ? "No damage" : "Damaged"}: ${whole}${noteCount ? `; ${plural(noteCount, "note")}` : ""}`,
    );
  }
  const first = findings.find(({ severity }) => severity === "damage");
  if (!first) return;
  const places = `${plural(damageCount, "place")}, first at offset ${first.offset}`;
  throw new CaptureError("MALFORMED", `Found damage in ${places}; "capseek repair" saves what is whole`);
}
