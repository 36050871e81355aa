/** SQL that the index can answer, against `info`. */
import assert from "node:assert/strict";
import { capseek, type Row, row, type Subject } from "./compare.ts";
import { race, run } from "./measure.ts";

export async function sqlJobs(subject: Subject): Promise<Row[]> {
  const info = capseek(subject, "info");
  const { packetCount } = JSON.parse((await run(info)).output);
  const number = Math.ceil(packetCount * 0.96);
  const byNumber = capseek(subject, "sql", `select * from packets where number = ${number}`);
  const { time } = JSON.parse((await run(byNumber)).output);
  const [base, ...timings] = await race([
    { argv: info },
    { argv: byNumber },
    { argv: capseek(subject, "sql", `select max(number) as number from packets where time = '${time}'`) },
    { argv: capseek(subject, "sql", "select count(*) as number from packets") },
  ], subject.rounds * 2);
  const [found, timed, counted] = timings.map(({ output }) => JSON.parse(output).number);
  assert.ok(found === number && timed >= number && counted === packetCount, "a query gave a wrong row");
  return ["SQL: a packet by number", "SQL: a packet by time", "SQL: `count(*)`"]
    .map((job, at) => row(job, "`capseek info`", 1.5, [timings[at]!, base!]));
}
