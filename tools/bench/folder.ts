import assert from "node:assert/strict";
import fs from "node:fs";
import type { Flow } from "capseek";
import { formatTime } from "@capseek/codec";
import {
  CAPSEEK,
  capseek,
  countIn,
  indexOf,
  raceOutputs,
  remove,
  type Row,
  row,
  seconds,
  shortFlow,
  type Subject,
} from "./compare.ts";
import { type Argv, race, run } from "./measure.ts";

/** The least limit that every command must work under. */
const DESCRIPTORS = 64;

/** A command on a folder, which fails if it opens too many files at once. */
function onFolder(files: string, verb: string, ...rest: string[]): Argv {
  return ["prlimit", `--nofile=${DESCRIPTORS}`, ...CAPSEEK, verb, files, "--json", ...rest];
}

/** Cuts the capture into about `count` files, and measures on those. `target` bounds the ratios that have one. */
export async function folderJobs(
  subject: Subject,
  count: number,
  { target }: { target?: number } = {},
): Promise<Row[]> {
  const files = `${subject.folder}/files`;
  const packetCount = countIn((await run(capseek(subject, "index", "--flows"))).output);
  const flow = await shortFlow(subject);
  assert.ok(flow, `${subject.path} has no short flow, whose server would be a rare host`);
  fs.mkdirSync(files);
  try {
    await run(["editcap", "-c", String(Math.ceil(packetCount / count)), subject.path, `${files}/ring.pcapng`]);
    const rows = [
      ...await firstIndex(subject, files, target),
      await scan(subject, files, flow),
      await merge(subject, files),
      ...await lookUps(subject, files, flow, target),
    ];
    return rows.map((it) => ({ ...it, job: `${count.toLocaleString("en")} files: ${it.job}` }));
  } finally {
    fs.rmSync(files, { recursive: true });
    remove(indexOf(subject))();
  }
}

async function firstIndex({ rounds }: Subject, files: string, target?: number): Promise<Row[]> {
  const prepare = (): void => fs.rmSync(`${files}/.capseek`, { recursive: true, force: true });
  const [ours, alone, theirs] = await race([
    { argv: onFolder(files, "index"), prepare },
    { argv: onFolder(files, "index", "--jobs", "1"), prepare },
    { argv: ["env", "-C", files, "capinfos", "-cMTr", ...fs.readdirSync(files)] },
  ], rounds);
  const total = theirs!.output.split("\n").reduce((sum, line) => sum + Number(line.split("\t")[1]), 0);
  assert.deepEqual([countIn(ours!.output), countIn(alone!.output)], [total, total], "the counts differ");
  return [
    row("first index", "`capinfos -c`", target, [ours!, theirs!]),
    row("first index", "`--jobs 1`", undefined, [ours!, alone!]),
  ];
}

/** Without a flow index, even a filter that few files match has to read them all. */
async function scan(subject: Subject, files: string, flow: Flow): Promise<Row> {
  const filter = `host ${flow.destination}`;
  const sliceWith = (...flags: string[]) => (out: string) =>
    onFolder(files, "slice", "--filter", filter, ...flags, "-o", out);
  const timings = await raceOutputs(subject, sliceWith(), sliceWith("--jobs", "1"));
  return row("slice by a rare `--filter`", "`--jobs 1`", undefined, timings);
}

async function merge({ folder, rounds }: Subject, files: string): Promise<Row> {
  const out = `${folder}/ours`;
  const [timing] = await race([{ argv: onFolder(files, "merge", "-o", out), prepare: remove(out) }], rounds);
  remove(out)();
  return { job: "`merge`", ours: seconds(timing!), peakMb: timing!.peakMb };
}

async function lookUps(subject: Subject, files: string, flow: Flow, target?: number): Promise<Row[]> {
  const { destination, earliestNs } = flow;
  const against = async (job: string, ...flags: string[]): Promise<Row> => {
    const ours = (out: string) => onFolder(files, "slice", ...flags, "-o", out);
    const single = (out: string) => capseek(subject, "slice", ...flags, "-o", out);
    return row(job, "one file", target, await raceOutputs(subject, ours, single));
  };
  await run(onFolder(files, "index", "--flows"));
  return [
    await against("slice 5 ms", "--since", formatTime(earliestNs!), "--until", formatTime(earliestNs! + 5_000_000n)),
    await against("slice by a rare `--host`", "--host", destination),
  ];
}
