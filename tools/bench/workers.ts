/** One thread against one and two workers on a queue, all on this machine. Needs redis-server. */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import { startRedis } from "testing/redis.ts";
import { CAPSEEK, type Row, row, shortFlow, type Subject } from "./compare.ts";
import { type Argv, race, run, type Timing } from "./measure.ts";

const FILE_COUNT = 16;

interface Job {
  readonly name: string;
  readonly args: Argv;
  /** What is deleted before each run. */
  readonly made: string;
  /** What must be the same however it is done. */
  outcome(timing: Timing): unknown;
}

function hashOf(path: string): string {
  const paths = fs.statSync(path).isFile() ? [path] : fs.readdirSync(path).sort().map((name) => `${path}/${name}`);
  return paths.reduce((hash, file) => hash.update(fs.readFileSync(file)), createHash("sha256")).digest("hex");
}

/** Starts a worker, and waits until it takes jobs. */
async function startWorker(queue: string, allow: readonly string[]): Promise<AsyncDisposable> {
  const [program, ...args] = [...CAPSEEK, "worker", "--queue", queue, "--allow", ...allow];
  const child = new Deno.Command(program!, { args, stderr: "piped" }).spawn();
  const said = new TextDecoder().decode((await child.stderr.getReader().read()).value);
  assert.match(said, /Ready/);
  return { [Symbol.asyncDispose]: async () => void (child.kill(), await child.status) };
}

export async function workerJobs(subject: Subject): Promise<Row[]> {
  const scratch = fs.mkdtempSync(`${subject.folder}/workers-`);
  const [files, out] = [`${scratch}/files`, `${scratch}/out`];
  const command = (...args: string[]): Argv => [...CAPSEEK, ...args, "--json"];
  await using stack = new AsyncDisposableStack();
  stack.defer(() => fs.rmSync(scratch, { recursive: true }));
  const size = Math.ceil(fs.statSync(subject.path).size / FILE_COUNT);
  await run(command("split", subject.path, "--size", String(size), "-o", files));
  const filter = `host ${(await shortFlow(subject))!.destination}`;
  const written = { made: out, outcome: () => hashOf(out) };
  const jobs: Job[] = [
    {
      name: "`index --flows`",
      args: ["index", files, "--flows"],
      made: `${files}/.capseek`,
      outcome: (it) => it.output,
    },
    { name: "slice by a rare `--filter`", args: ["slice", files, "--filter", filter, "-o", out], ...written },
    { name: "`export` to a folder", args: ["export", files, "-o", `${out}/`], ...written },
  ];
  const measure = async (...flags: string[]): Promise<{ timing: Timing; outcome: unknown }[]> => {
    const results = [];
    for (const { args, made, outcome } of jobs) {
      const prepare = (): void => fs.rmSync(made, { recursive: true, force: true });
      const [timing] = await race([{ argv: command(...args, ...flags), prepare }], subject.rounds);
      results.push({ timing: timing!, outcome: outcome(timing!) });
    }
    return results;
  };

  const alone = await measure("--jobs", "1");
  const { url } = stack.use(await startRedis());
  const rows: Row[] = [];
  for (const label of ["one worker", "two workers"]) {
    stack.use(await startWorker(url, [scratch]));
    for (const [at, { timing, outcome }] of (await measure("--queue", url)).entries()) {
      assert.deepEqual(outcome, alone[at]!.outcome, `${jobs[at]!.name} gives another output with ${label}`);
      rows.push(row(`${jobs[at]!.name}, ${label}`, "`--jobs 1`", undefined, [timing, alone[at]!.timing]));
    }
  }
  return rows;
}
