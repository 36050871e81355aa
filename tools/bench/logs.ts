/** Many log records, and a long list of hosts, each against one scan for a word. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { Random } from "../random.ts";
import { capseek, countIn, indexOf, remove, type Row, row, type Subject } from "./compare.ts";
import { race, run } from "./measure.ts";

const [RECORD_COUNT, HOST_COUNT] = [1000, 100_000];

/** A line of `connections --json`. */
type Listed =
  & Record<"client" | "server" | "earliestNs" | "latestNs", string>
  & Record<"clientPort" | "serverPort" | "packetCount", number>;

function connLine({ client, clientPort, server, serverPort, earliestNs, latestNs }: Listed): string {
  const [start, duration] = [+earliestNs, +latestNs - +earliestNs].map((ns) => (ns / 1e9).toFixed(6));
  return [start, "C1", client, clientPort, server, serverPort, "tcp", "-", duration].join("\t");
}

/** Each selection is written out as a capture. There is no flow index, so every packet is read. */
export async function logJobs(subject: Subject): Promise<Row[]> {
  const [log, list, out] = ["conn.log", "hosts.txt", "ours"].map((name) => `${subject.folder}/${name}`);
  remove(indexOf(subject))();
  await run(capseek(subject, "index"));
  const all: Listed[] = (await run(capseek(subject, "connections"))).output.split("\n").map((line) => JSON.parse(line));
  const logged = all.filter((_, at) => at % Math.ceil(all.length / RECORD_COUNT) === 0);
  fs.writeFileSync(log!, logged.map(connLine).join("\n"));
  // As in a feed of indicators, few of the hosts are in the capture.
  const random = new Random(1), present = new Set(logged.slice(0, 100).map(({ server }) => server));
  const absent = () => [240 + random.below(15), random.below(256), random.below(256), random.below(256)].join(".");
  fs.writeFileSync(list!, [...Array.from({ length: HOST_COUNT - present.size }, absent), ...present].join("\n"));

  const slice = (...flags: string[]) => ({
    argv: capseek(subject, "slice", ...flags, "-o", out!),
    prepare: remove(out!),
  });
  const [byLog, byHosts, scan] = await race(
    [slice("--log", `@${log}`), slice("--host", `@${list}`), slice("--contains", "hunter2")],
    subject.rounds,
  );
  [log, list, out].forEach((path) => remove(path!)());
  const packetsOf = (some: Listed[]): number => some.reduce((sum, { packetCount }) => sum + packetCount, 0);
  assert.equal(countIn(byLog!.output), packetsOf(logged), "the records' packets differ");
  const ofHosts = packetsOf(all.filter(({ server }) => present.has(server)));
  assert.ok(subject.real || countIn(byHosts!.output) === ofHosts, "the hosts' packets differ");
  return [
    row("`--log`, 1,000 records", "`--contains`", 3, [byLog!, scan!]),
    row("`--host`, a list of 100,000", "`--contains`", 2.5, [byHosts!, scan!]),
  ];
}
