/** Packets as a table for other tools, against tshark's fields. */
import assert from "node:assert/strict";
import { capseek, remove, type Row, row, type Subject } from "./compare.ts";
import { race, run } from "./measure.ts";

const FIELDS = ["frame.time_epoch", "ip.src", "ip.dst", "ip.proto", "frame.len"];

export async function exportJobs(subject: Subject): Promise<Row[]> {
  const out = `${subject.folder}/packets.parquet`;
  const [ours] = await race([{ argv: capseek(subject, "export", "-o", out), prepare: remove(out) }], subject.rounds);
  remove(out)();
  // tshark takes so long that it runs once, on the capture that our runs have left in the cache.
  const theirs = await run(["tshark", "-n", "-r", subject.path, "-T", "fields", ...FIELDS.flatMap((it) => ["-e", it])]);
  assert.equal(JSON.parse(ours!.output).rowCount, theirs.output.split("\n").length, "the numbers of rows differ");
  return [row("`export` every column", "`tshark -T fields`, five fields", 0.08, [ours!, theirs])];
}
