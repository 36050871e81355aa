/**
 * Races capseek against the C tools as whole processes, checks that both give the same answer, and prints a table.
 *
 *     deno task bench [CAPTURE] [--rounds 3] [--jobs index,visit] [--folder DIR] [--traffic SAMPLE]
 *
 * Without a capture it makes its own, one at a time, and deletes each after use, unless --folder is given. The usual
 * ones repeat the real packets of SAMPLE, by default ../shared/corpus/real/example2.pcap.
 * Needs Chromium, redis-server, tcpdump, tcpflow, ngrep, Wireshark's tools, pigz, zstd, lz4,
 * prlimit and GNU time. The job "ring" needs the right to capture on loopback.
 */
import fs from "node:fs";
import { cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { generateBusy } from "./bench/busy.ts";
import { generateWorst, isWorst, type Worst } from "./bench/requests.ts";
import type { Row, Subject } from "./bench/compare.ts";
import { generate, repeatTraffic, type Traffic } from "./bench/generate.ts";
import { JOBS } from "./bench/jobs.ts";

/** The jobs that need a host or a flow that is rare, which a repeated sample does not have. */
const ON_MADE_UP = ["flows", "folder", "large-folder"];

/** One needs no capture, and the other writes to it. */
const NOT_ON_GIVEN = ["ring", "ends"];

const PLAN: readonly {
  name: string;
  file: string;
  traffic: Traffic | Worst | "real" | "busy";
  bytes: number;
  jobs: string[];
}[] = [
  {
    name: "2 GB",
    file: "real.pcapng",
    traffic: "real",
    bytes: 2e9,
    jobs: [
      ...["floor", "index", "start", "disk", "visit", "contains", "seek", "append", "copy", "random", "sql", "viewer"],
      ...["snap", "anonymize", "order", "catalogue", "ends"],
    ],
  },
  { name: "2 GB pcap", file: "real.pcap", traffic: "real", bytes: 2e9, jobs: ["index", "visit"] },
  { name: "8 GB", file: "real-8.pcapng", traffic: "real", bytes: 8e9, jobs: ["scans", "filter", "to-pcap"] },
  {
    name: "500 MB",
    file: "real-0.5.pcapng",
    traffic: "real",
    bytes: 5e8,
    jobs: ["dedupe", "split", "export", "talkers", "compressed"],
  },
  { name: "20 GB", file: "real-20.pcapng", traffic: "real", bytes: 2e10, jobs: ["start", "ends", "viewer"] },
  { name: "mixed", file: "mixed.pcapng", traffic: "mixed", bytes: 2e9, jobs: ON_MADE_UP },
  { name: "mixed, 500 MB", file: "mixed-0.5.pcapng", traffic: "mixed", bytes: 5e8, jobs: ["workers"] },
  { name: "small", file: "small.pcapng", traffic: "small", bytes: 1e9, jobs: ["index", "visit", "flows"] },
  { name: "scan", file: "scan.pcapng", traffic: "scan", bytes: 5e6 * 96, jobs: ["flows", "top-flows", "tables"] },
  { name: "hosts", file: "hosts.pcapng", traffic: "hosts", bytes: 5e6 * 96, jobs: ["anonymize"] },
  { name: "tunnel", file: "tunnel.pcapng", traffic: "tunnel", bytes: 1e9, jobs: ["tables"] },
  { name: "tcp", file: "tcp.pcapng", traffic: "connections", bytes: 5e8, jobs: ["streams", "logs"] },
  { name: "busy", file: "busy.pcap", traffic: "busy", bytes: 3.986e9, jobs: ["busy", "stored", "memory"] },
  { name: "SYNs", file: "syns.pcap", traffic: "syns", bytes: 5e6 * 80, jobs: ["syns"] },
  { name: "download", file: "download.pcapng", traffic: "download", bytes: 1e10, jobs: ["worst"] },
  ...(["one-pipeline", "pipelines", "unanswered"] as const)
    .map((name) => ({ name, file: `${name}.pcapng`, traffic: name, bytes: 0, jobs: ["worst"] })),
  { name: "named", file: "named.pcapng", traffic: "names", bytes: 5e8, jobs: ["names"] },
  { name: "large named", file: "large-named.pcapng", traffic: "names", bytes: 8e9, jobs: ["investigation"] },
];

const text = { type: "string" } as const;
const { values, positionals: [given] } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: { rounds: text, jobs: text, folder: text, traffic: text },
});
const rounds = Number(values.rounds ?? 3);
const wanted = values.jobs?.split(",") ?? Object.keys(JOBS);
const unknown = wanted.find((job) => !(job in JOBS));
if (unknown) throw new Error(`There is no job "${unknown}"; the jobs are ${Object.keys(JOBS).join(", ")}`);
const sample = values.traffic ?? "../shared/corpus/real/example2.pcap";
const folder = values.folder ?? Deno.makeTempDirSync({ prefix: "capseek-bench-" });
fs.mkdirSync(folder, { recursive: true });

/** A capture to measure on, which is made unless the folder has it. */
async function subjectFor({ name, file, traffic, bytes }: Omit<(typeof PLAN)[number], "jobs">): Promise<Subject> {
  const path = `${folder}/${file}`;
  if (!fs.existsSync(path)) {
    if (traffic === "busy") await generateBusy(path, sample, bytes);
    else if (traffic === "real") await repeatTraffic(path, sample, bytes);
    else await (isWorst(traffic) ? generateWorst(path, traffic, bytes) : generate(path, traffic, bytes));
  }
  return { name, path, folder, rounds, real: traffic === "real" };
}

function print(capture: string, { job, peer, ours, theirs, ratio, target, peakMb }: Row): void {
  const goal = target === undefined ? "" : `${target}${ratio! <= target ? "" : ", missed"}`;
  const cells = [capture, job, ours, peer, theirs, ratio?.toFixed(ratio < 0.1 ? 3 : 2), goal, peakMb?.toFixed(0)];
  console.log(`| ${cells.map((cell) => cell ?? "").join(" | ")} |`);
}

/** A job that fails does not end a run of an hour, but makes its exit status 1. */
async function measure(subject: Subject, jobs: readonly string[]): Promise<void> {
  for (const job of jobs) {
    try {
      for (const row of await JOBS[job]!(subject)) print(subject.name, row);
    } catch (error) {
      print(subject.name, { job, ours: "failed" });
      console.error(error);
      Deno.exitCode = 1;
    }
  }
}

console.log(
  `${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Deno ${Deno.version.deno}`,
);
console.log(`Medians of ${rounds} runs\n`);
console.log(
  "| Capture | Job | capseek | Peer | Its time | Ratio | Target | Peak MB |\n|---|---|--:|---|--:|--:|--:|--:|",
);
try {
  if (given) {
    await measure(
      { name: "given", path: given, folder, rounds, real: true },
      wanted.filter((job) => !NOT_ON_GIVEN.includes(job)),
    );
  } else {
    if (wanted.includes("ring")) await measure({ name: "loopback", path: "", folder, rounds }, ["ring"]);
    for (const planned of PLAN) {
      const chosen = planned.jobs.filter((job) => wanted.includes(job));
      if (chosen.length === 0) continue;
      if (/real|busy/.test(planned.traffic) && !fs.existsSync(sample) && !fs.existsSync(`${folder}/${planned.file}`)) {
        print(planned.name, { job: `Skipped: there is no ${sample}. Give a sample with --traffic`, ours: "" });
        continue;
      }
      const subject = await subjectFor(planned);
      await measure(subject, chosen);
      if (!values.folder) fs.rmSync(subject.path);
    }
  }
} finally {
  if (!values.folder) fs.rmSync(folder, { recursive: true });
}
