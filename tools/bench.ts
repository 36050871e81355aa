/**
 * Races capseek against the C tools as whole processes, checks that both give the same answer, and prints a table.
 *
 *     deno task bench [CAPTURE] [--rounds 5] [--jobs index,visit] [--folder DIR] [--tenfold] [--traffic SAMPLE]
 *
 * Without a capture it generates its own, which takes 42 GB in the folder. They are deleted
 * afterwards, unless --folder is given. With --traffic, the captures of mixed traffic repeat the packets of SAMPLE.
 * The busy capture always repeats a sample, by default ../shared/corpus/real/example2.pcap.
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
import { JOBS, scaling } from "./bench/jobs.ts";

const ON_MEDIUM = ["dedupe", "split", "export", "talkers", "workers"];
const ON_LARGE = ["scans", "filter", "to-pcap"];
const NOT_ON_MIXED = [
  "filter",
  "to-pcap",
  "top-flows",
  "tables",
  "streams",
  "logs",
  "names",
  "investigation",
  "busy",
  "stored",
  "ring",
  "syns",
  "worst",
];

const PLAN: readonly {
  name: string;
  file: string;
  traffic: Traffic | Worst | "busy";
  bytes: number;
  jobs: string[];
}[] = [
  {
    name: "mixed",
    file: "mixed.pcapng",
    traffic: "mixed",
    bytes: 2e9,
    jobs: Object.keys(JOBS).filter((job) => ![...ON_MEDIUM, ...NOT_ON_MIXED].includes(job)),
  },
  { name: "large", file: "large.pcapng", traffic: "mixed", bytes: 8e9, jobs: ON_LARGE },
  { name: "medium", file: "medium.pcapng", traffic: "mixed", bytes: 5e8, jobs: ON_MEDIUM },
  { name: "small", file: "small.pcapng", traffic: "small", bytes: 1e9, jobs: ["index", "visit", "flows"] },
  { name: "scan", file: "scan.pcapng", traffic: "scan", bytes: 5e6 * 96, jobs: ["flows", "top-flows", "tables"] },
  { name: "hosts", file: "hosts.pcapng", traffic: "hosts", bytes: 5e6 * 96, jobs: ["anonymize"] },
  { name: "tunnel", file: "tunnel.pcapng", traffic: "tunnel", bytes: 1e9, jobs: ["tables"] },
  { name: "tcp", file: "tcp.pcapng", traffic: "connections", bytes: 5e8, jobs: ["streams", "logs"] },
  { name: "busy", file: "busy.pcap", traffic: "busy", bytes: 3.986e9, jobs: ["busy", "stored"] },
  { name: "SYNs", file: "syns.pcap", traffic: "syns", bytes: 5e6 * 80, jobs: ["syns"] },
  { name: "download", file: "download.pcapng", traffic: "download", bytes: 1e10, jobs: ["worst"] },
  ...(["one-pipeline", "pipelines", "unanswered"] as const)
    .map((name) => ({ name, file: `${name}.pcapng`, traffic: name, bytes: 0, jobs: ["worst"] })),
  { name: "named", file: "named.pcapng", traffic: "names", bytes: 5e8, jobs: ["names"] },
  { name: "large named", file: "large-named.pcapng", traffic: "names", bytes: 8e9, jobs: ["investigation"] },
  { name: "mixed-pcap", file: "mixed.pcap", traffic: "mixed", bytes: 2e9, jobs: ["index", "visit"] },
];

const text = { type: "string" } as const;
const { values, positionals: [given] } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: { rounds: text, jobs: text, folder: text, traffic: text, tenfold: { type: "boolean" } },
});
const rounds = Number(values.rounds ?? 5);
const wanted = values.jobs?.split(",") ?? Object.keys(JOBS);
const unknown = wanted.find((job) => !(job in JOBS));
if (unknown) throw new Error(`There is no job "${unknown}"; the jobs are ${Object.keys(JOBS).join(", ")}`);
const sample = values.traffic ?? "../shared/corpus/real/example2.pcap";
const folder = values.folder ?? Deno.makeTempDirSync({ prefix: "capseek-bench-" });
fs.mkdirSync(folder, { recursive: true });

/** A capture to measure on, which is made unless the folder has it. */
async function subjectFor({ name, file, traffic, bytes }: Omit<(typeof PLAN)[number], "jobs">): Promise<Subject> {
  const real = values.traffic !== undefined && traffic === "mixed";
  const path = `${folder}/${real ? "real-" : ""}${file}`;
  if (!fs.existsSync(path)) {
    if (traffic === "busy") await generateBusy(path, sample, bytes);
    else if (isWorst(traffic)) await generateWorst(path, traffic, bytes);
    else await (real ? repeatTraffic(path, sample, bytes) : generate(path, traffic, bytes));
  }
  return { name: real ? `real ${name}` : name, path, folder, rounds, real };
}

function print(capture: string, { job, peer, ours, theirs, ratio, target, peakMb }: Row): void {
  const goal = target === undefined ? "" : `${target}${ratio! <= target ? "" : ", missed"}`;
  const cells = [capture, job, ours, peer, theirs, ratio?.toFixed(ratio < 0.1 ? 3 : 2), goal, peakMb?.toFixed(0)];
  console.log(`| ${cells.map((cell) => cell ?? "").join(" | ")} |`);
}

async function measure(subject: Subject, jobs: readonly string[]): Promise<void> {
  for (const job of jobs) for (const row of await JOBS[job]!(subject)) print(subject.name, row);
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
      wanted.filter((job) => job !== "ring"),
    );
  } else if (values.tenfold) {
    for (const gigabytes of [2, 20]) {
      const subject = await subjectFor({
        name: `${gigabytes} GB`,
        file: `scaled-${gigabytes}.pcapng`,
        traffic: "mixed",
        bytes: gigabytes * 1e9,
      });
      for (const row of await scaling(subject)) print(subject.name, row);
      if (!values.folder) fs.rmSync(subject.path);
    }
  } else {
    if (wanted.includes("ring")) await measure({ name: "loopback", path: "", folder, rounds }, ["ring"]);
    for (const planned of PLAN) {
      const chosen = planned.jobs.filter((job) => wanted.includes(job));
      if (chosen.length === 0) continue;
      if (planned.traffic === "busy" && !fs.existsSync(sample) && !fs.existsSync(`${folder}/${planned.file}`)) {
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
