/** The jobs that read all of one large capture, against merely reading it, and on two threads against one. */
import assert from "node:assert/strict";
import { capseek, indexOf, remove, type Row, row, type Subject } from "./compare.ts";
import { type Contender, race } from "./measure.ts";

/** Each job's command, and its target against `dd`. The last that builds an index leaves it for those that follow. */
const SCANS = [
  [["index", "--flows"], 4.5],
  [["index"], 2],
  [["packets", "--contains", "swordfish"], 3.2],
  [["endpoints"], 3.2],
] as const;

export async function scanJobs(subject: Subject): Promise<Row[]> {
  const rows: Row[] = [];
  for (const [[verb, ...flags], target] of SCANS) {
    const withJobs = (jobs: number): Contender => ({
      argv: capseek(subject, verb, ...flags, "--jobs", String(jobs)),
      prepare: verb === "index" ? remove(indexOf(subject)) : undefined,
    });
    const dd = { argv: ["dd", `if=${subject.path}`, "of=/dev/null", "bs=256k"] };
    const [two, one, read] = await race([withJobs(2), withJobs(1), dd], subject.rounds);
    assert.ok(two!.output === one!.output, "two threads and one give different answers");
    const job = `\`${[verb, ...flags].join(" ")}\``;
    rows.push(row(job, "`dd`", target, [two!, read!]), row(`${job}, \`--jobs 2\``, "`--jobs 1`", 0.75, [two!, one!]));
  }
  return rows;
}
