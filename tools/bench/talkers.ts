/** Who talked to whom: endpoints, the largest flows, and the listing of packets. */
import assert from "node:assert/strict";
import { CAPSEEK, capseek, indexOf, remove, type Row, row, seconds, type Subject } from "./compare.ts";
import { type Argv, race, run } from "./measure.ts";

/** The peers take many seconds, so each runs once. */
export async function talkerJobs(subject: Subject): Promise<Row[]> {
  await run(capseek(subject, "index"));
  return [...await endpoints(subject), await listing(subject)];
}

async function endpoints(subject: Subject): Promise<Row[]> {
  const query = "select source, count(*), sum(original_length) from packets where source is not null group by 1";
  const [ours, grouped] = await race([{ argv: capseek(subject, "endpoints") }, {
    argv: capseek(subject, "sql", query),
  }], subject.rounds);
  const theirs = await run(["tshark", "-nq", "-r", subject.path, "-z", "endpoints,ip", "-z", "endpoints,ipv6"]);
  const ourRows = ours!.output.split("\n").map((line) => Object.values(JSON.parse(line)).join());
  const theirRows = theirs.output.split("\n").map((line) => line.trim().split(/\s+/))
    .filter(([address]) => /^[\da-f:.]+$/.test(address!))
    .map(([address, _packets, _bytes, ...counts]) => [address, ...counts.slice(0, 4)].join());
  const sent = ourRows.map((line) => line.split(",").slice(0, 3).join()).filter((line) => !line.endsWith(",0,0"));
  const groups = grouped!.output.split("\n").map((line) => Object.values(JSON.parse(line)).join());
  assert.ok(groups.sort().join("\n") === sent.sort().join("\n"), "SQL and the endpoints differ");
  // tshark also counts the headers inside tunnels and ICMP errors, so only the addresses are compared.
  const addressesOf = (rows: string[]): Set<string> => new Set(rows.map((line) => line.split(",")[0]!));
  assert.ok(addressesOf(ourRows).isSubsetOf(addressesOf(theirRows)), "tshark lacks one of the endpoints");
  return [
    row("`endpoints`", "`tshark -z endpoints`", 0.05, [ours!, theirs]),
    row("SQL: group all packets by source", "`tshark -z endpoints`", 0.2, [grouped!, theirs]),
  ];
}

async function listing(subject: Subject): Promise<Row> {
  const out = `${subject.folder}/listing`;
  const toFile = (argv: Argv): Argv => ["sh", "-c", 'exec "$@" > "$0"', out, ...argv];
  // tcpdump gives some packets several lines, of which only the first has a time.
  const lineCount = async (): Promise<number> =>
    parseInt((await run(["grep", "-cE", "^( *[0-9]+  [0-9-]+T)?[0-9]{2}:[0-9]{2}:[0-9]{2}[.]", out])).output);
  const argv = toFile([...CAPSEEK, "packets", subject.path, "--index", indexOf(subject)]);
  const [ours] = await race([{ argv, prepare: remove(out) }], subject.rounds);
  const packetCount = await lineCount();
  remove(out)();
  const theirs = await run(toFile(["tcpdump", "-nq", "-r", subject.path]));
  assert.equal(packetCount, await lineCount(), "the counts differ");
  remove(out)();
  return row("`packets` as text", "`tcpdump -nq`", 0.3, [ours!, theirs]);
}

/** The ten largest flows, from a flow index that is there. They must be those that reading the packets gives. */
export async function topFlows(subject: Subject): Promise<Row[]> {
  await run(capseek(subject, "index", "--flows"));
  const argv = capseek(subject, "flows", "--sort", "bytes", "--count", "10");
  const [timing] = await race([{ argv }], subject.rounds);
  assert.equal(timing!.output, (await run([...argv, "--packets", "1-"])).output, "the flows differ");
  return [{ job: "Top ten flows (of five million, about 3 s)", ours: seconds(timing!), peakMb: timing!.peakMb }];
}
