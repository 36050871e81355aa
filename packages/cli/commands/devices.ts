import type { Command } from "commander";
import { type DeviceAddress, findDevices } from "@capseek/libpcap";
import { visible } from "../text/format.ts";
import { examplesText } from "../input.ts";
import { Table } from "../text/table.ts";
import { stdout } from "../terminal.ts";

/** Adds `devices`. */
export function define(program: Command): void {
  program.command("devices")
    .option("--json", "print one JSON object a line")
    .addHelpText("after", examplesText(["capseek devices"]))
    .action(run);
}

async function run({ json }: { json?: boolean }): Promise<void> {
  const devices = await findDevices();
  if (json) return devices.forEach((device, at) => stdout.json({ ...device, default: at === 0 }));
  if (devices.length === 0) return stdout.line("No devices");
  const rows = devices.map((device, at) => {
    const flags = (["up", "running", "loopback"] as const).filter((flag) => device[flag]);
    return [
      visible(device.name),
      [...flags, ...at === 0 ? ["default"] : []].join(", "),
      visible(device.description ?? ""),
    ];
  });
  new Table(["Device", "Flags", "Description"]).print(rows, (at) => devices[at]!.addresses.forEach(printAddress));
}

function printAddress({ family: _, address, ...more }: DeviceAddress): void {
  const details = Object.entries(more).filter(([, value]) => value !== undefined).map((entry) => entry.join(" "));
  stdout.line(`    ${[address, ...details].join("  ")}`);
}
