/** Recording a ring on loopback, beside dumpcap under the same load. All traffic is sent by `send_udp.ts`, to itself. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "capseek";
import { CAPSEEK, type Row, script, type Subject } from "./compare.ts";
import { type Argv, run } from "./measure.ts";

const [PORT, SECONDS] = [40_999, 4];
const FILTER = `udp and src port ${PORT} and dst port ${PORT} and host 127.0.0.1`;

/** Packets a second. The first is more than one core can send. */
const RATES = [2e6, 200_000, 100_000, 50_000, 25_000];

/** What a recorder made of some load. */
interface Outcome {
  readonly rate: number;
  readonly lostCount: number;
  readonly said: string;
  /** Its resident memory in MB: after a tenth of the load, and at the end. */
  readonly megabytes: number[];
}

const capseekIn = (
  folder: string,
  ...flags: string[]
): Argv => [...CAPSEEK, "capture", "-i", "lo", "--filter", FILTER, "-o", `${folder}/`, ...flags];

/** It gets the buffer that capseek has by default. */
const dumpcapIn = (
  folder: string,
): Argv => [
  "dumpcap",
  "-q",
  "-i",
  "lo",
  "-B",
  "32",
  "-f",
  FILTER,
  "-b",
  "filesize:100000",
  "-w",
  `${folder}/ring.pcapng`,
];

const residentMb = (pid: number): number =>
  Number(/VmRSS:\s+(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, "utf8"))![1]) * 1024 / 1e6;

async function underLoad(
  folder: string,
  [program, ...args]: Argv,
  { frameBytes, rate, seconds = SECONDS }: { frameBytes: number; rate: number; seconds?: number },
): Promise<Outcome> {
  fs.mkdirSync(folder);
  const child = new Deno.Command(program!, { args, stdout: "null", stderr: "piped" }).spawn();
  const said = new Response(child.stderr).text(), count = Math.min(rate, 250_000) * seconds;
  try {
    await sleep(2000);
    const sending = run([...script("./send_udp.ts"), ...[PORT, frameBytes, rate, count].map(String)]);
    const early = await sleep(100 * seconds).then(() => residentMb(child.pid)), { output } = await sending;
    await sleep(1000);
    const megabytes = [early, residentMb(child.pid)];
    child.kill("SIGINT");
    await child.status;
    await using capture = await open(folder, { writeIndex: false });
    return {
      rate: Number(output),
      lostCount: count - (await capture.summary()).packetCount,
      said: await said,
      megabytes,
    };
  } finally {
    await Promise.race([child.status, sleep(100).then(() => child.kill())]).catch(() => {});
    fs.rmSync(folder, { recursive: true });
  }
}

const textOf = ({ lostCount, rate }: Outcome): string => `${lostCount} lost at ${rate.toLocaleString("en")} a second`;

/** At the highest rate at which dumpcap loses nothing. */
async function againstDumpcap(folder: string, frameBytes: number): Promise<Row[]> {
  for (const rate of RATES) {
    const theirs = await underLoad(folder, dumpcapIn(folder), { frameBytes, rate });
    if (theirs.lostCount > 0) continue;
    const rows = [];
    for (const flags of [[], ["--tables"]]) {
      const ours = await underLoad(folder, capseekIn(folder, "--rotate", "100MB", ...flags), { frameBytes, rate });
      const job = `\`${["capture", ...flags].join(" ")}\`, ${frameBytes}-byte packets`;
      rows.push({ job, ours: textOf(ours), peer: "`dumpcap -b`", theirs: textOf(theirs), peakMb: ours.megabytes[1] });
    }
    return rows;
  }
  throw new Error("dumpcap loses packets at every rate");
}

/** The highest rate at which indexing does not fall behind for half a minute. */
async function indexedRate(folder: string, frameBytes: number): Promise<Row> {
  for (const rate of RATES) {
    const outcome = await underLoad(folder, capseekIn(folder, "--rotate", "100MB", "--tables"), {
      frameBytes,
      rate,
      seconds: 30,
    });
    if (outcome.said.includes("behind")) continue;
    return {
      job: `\`--tables\` keeps up with ${frameBytes}-byte packets`,
      ours: textOf(outcome),
      peakMb: outcome.megabytes[1],
    };
  }
  throw new Error("Indexing falls behind at every rate");
}

/** Each file takes a hundred packets. */
async function manyRotations(folder: string): Promise<Row> {
  const argv = capseekIn(folder, "--rotate", "144kB", "--keep", "5MB", "--tables");
  const { megabytes: [early, late], said } = await underLoad(folder, argv, {
    frameBytes: 1400,
    rate: 1000,
    seconds: 100,
  });
  assert.doesNotMatch(said, /warning/);
  return { job: "Memory after 100 and after 1,000 rotations", ours: `${early!.toFixed(0)} and ${late!.toFixed(0)} MB` };
}

export async function ringJobs(subject: Pick<Subject, "folder">): Promise<Row[]> {
  const folder = `${subject.folder}/ring`, rows: Row[] = [];
  for (const frameBytes of [64, 1400]) {
    rows.push(...await againstDumpcap(folder, frameBytes), await indexedRate(folder, frameBytes));
  }
  return [...rows, await manyRotations(folder)];
}
