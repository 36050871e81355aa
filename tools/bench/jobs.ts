import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { open, slice } from "capseek";
import { formatTime } from "@capseek/codec";
import {
  CAPSEEK,
  capseek,
  countIn,
  digest,
  indexOf,
  raceCounts,
  raceOutputs,
  remove,
  type Row,
  row,
  script,
  seconds,
  shortFlow,
  type Subject,
} from "./compare.ts";
import { ringJobs } from "./ring.ts";
import { storedJobs } from "./stored.ts";
import { busyJobs, synJobs } from "./busy.ts";
import { compressedJobs } from "./compressed.ts";
import { againstEditcap, anonymizeJobs, orderJobs, splitJobs } from "./edits.ts";
import { exportJobs } from "./export.ts";
import { catalogueJobs } from "./catalogue.ts";
import { folderJobs } from "./folder.ts";
import { logJobs } from "./logs.ts";
import { type Contender, median, race, run, type Timing } from "./measure.ts";
import { memoryJobs } from "./memory.ts";
import { nameJobs } from "./names.ts";
import { streamJobs } from "./streams.ts";
import { worstJobs } from "./requests.ts";
import { tableJobs } from "./tables.ts";
import { talkerJobs, topFlows } from "./talkers.ts";
import { scanJobs } from "./scans.ts";
import { sqlJobs } from "./sql.ts";
import { investigationJobs, viewerJobs } from "./viewer.ts";
import { workerJobs } from "./workers.ts";

const tcpdumpCount = ({ path }: Subject): Contender => ({ argv: ["tcpdump", "--count", "-r", path] });

/** Each job leaves the index in place for the next. */
export const JOBS: Record<string, (subject: Subject) => Promise<Row[]>> = {
  async floor({ rounds }) {
    const [empty] = await race([{ argv: script("empty.ts") }], rounds);
    return [{ job: "An empty Deno script", ours: seconds(empty!), peakMb: empty!.peakMb }];
  },

  async index(subject) {
    const ours = { argv: capseek(subject, "index"), prepare: remove(indexOf(subject)) };
    const timings = await raceCounts(subject, [ours, { argv: ["capinfos", "-cM", subject.path] }]);
    const perBlock = fs.statSync(indexOf(subject)).size / JSON.parse(timings[0]!.output).blockCount;
    return [row("Build the index", "`capinfos -c`", subject.path.endsWith(".pcap") ? 1 : 0.5, timings), {
      job: "Index size (at most 3)",
      ours: `${perBlock.toFixed(2)} B a block`,
    }];
  },

  async start(subject) {
    await run(capseek(subject, "index"));
    const [info, floor, version] = await race([
      { argv: capseek(subject, "info") },
      { argv: [...script("open_sqlite.ts"), indexOf(subject)] },
      { argv: [...CAPSEEK, "--version"] },
    ], subject.rounds * 3);
    assert.equal(countIn(info!.output), countIn(floor!.output), "the counts differ");
    return [
      row("`info`", "opening SQLite", 2, [info!, floor!]),
      { job: "`--version`", ours: seconds(version!), peakMb: version!.peakMb },
    ];
  },

  disk: coldIndex,

  async visit(subject) {
    await run(capseek(subject, "index"));
    const visit = (...flags: string[]): Contender => ({
      argv: [...script("visit.ts"), subject.path, indexOf(subject), ...flags],
    });
    const [forwards, backwards, reusing, tcpdump] = await raceCounts(subject, [
      visit(),
      visit("reverse"),
      visit("reuse"),
      tcpdumpCount(subject),
    ]);
    assert.equal(backwards!.output, forwards!.output);
    return [
      row("Visit every packet", "`tcpdump --count`", 0.7, [forwards!, tcpdump!]),
      row("Visit with `reuseBuffer`", "`tcpdump --count`", undefined, [reusing!, tcpdump!]),
      row("Visit backwards", "forwards", 1.2, [backwards!, forwards!]),
    ];
  },

  async filter(subject) {
    const filter = "udp port 53";
    const ours = (out: string) => capseek(subject, "slice", "--filter", filter, "-o", out);
    // Without -Z, tcpdump run as root gives up its rights before it opens the output.
    const asRoot = Deno.uid() === 0 ? ["-Z", "root"] : [];
    const timings = await raceOutputs(
      subject,
      ours,
      (out) => ["tcpdump", ...asRoot, "-r", subject.path, "-w", out, filter],
    );
    return [row(`Slice by \`${filter}\``, "`tcpdump -w`", 0.35, timings)];
  },

  async contains(subject) {
    const word = "swordfish";
    const target = { ...subject, name: "target", path: `${subject.folder}/target` };
    await copyWithWord(subject, target.path, word);
    await run(capseek(target, "index"));
    const timings = await raceOutputs(
      subject,
      (out) => capseek(target, "slice", "--contains", word, "-o", out),
      (out) => ["ngrep", "-q", "-R", "-I", target.path, "-O", out, word],
    );
    [target.path, indexOf(target)].forEach((it) => remove(it)());
    return [row("Slice by `--contains`", "`ngrep -O`", 0.35, timings)];
  },

  async seek(subject) {
    const { path } = subject;
    const last = countIn((await run(capseek(subject, "index"))).output) - 100;
    const range = `${last - 99}-${last}`;
    await using capture = await open(path, { index: indexOf(subject) });
    const [since, until] = await Promise.all(
      [last - 99, last + 1].map(async (n) => formatTime((await capture.packet(n))!.timestampNs)),
    );
    const sliceBy = (...flags: string[]) => (out: string) => capseek(subject, "slice", ...flags, "-o", out);
    const byNumber = await raceOutputs(
      subject,
      sliceBy("--packets", range),
      (out) => ["editcap", "-r", path, out, range],
    );
    const theirsByTime = (out: string) => ["editcap", "-A", since!, "-B", until!, path, out];
    const byTime = await raceOutputs(subject, sliceBy("--since", since!, "--until", until!), theirsByTime);
    return [
      row("Slice 100 packets by number", "`editcap -r`", 0.25, byNumber),
      row("Slice 100 packets by time", "`editcap -A -B`", 0.25, byTime),
    ];
  },

  async append(subject) {
    const { folder, path, rounds } = subject;
    const target = { ...subject, name: "target", path: `${folder}/target` };
    const [added, merged] = [`${folder}/added`, `${folder}/theirs`];
    await using capture = await open(path, { index: indexOf(subject) });
    const { length, packetCount } = await capture.summary();
    await slice(capture, added, { to: Math.ceil(4e6 / length * packetCount), overwrite: true });
    fs.copyFileSync(path, target.path);
    const restore = async (): Promise<void> => {
      fs.truncateSync(target.path, length);
      await run(capseek(target, "index"));
    };
    const theirs = { argv: ["mergecap", "-a", "-w", merged, path, added], prepare: remove(merged) };
    const timings = await race([{ argv: capseek(target, "append", added), prepare: restore }, theirs], rounds);
    assert.equal(await digest(target.path), await digest(merged), "the two outputs differ");
    [target.path, indexOf(target), added, merged].forEach((it) => remove(it)());
    return [row("Append 4 MB", "`mergecap -a`", 0.05, timings)];
  },

  async copy(subject) {
    const timings = await raceOutputs(
      subject,
      (out) => capseek(subject, "slice", "-o", out),
      (out) => ["editcap", subject.path, out],
    );
    return [row("Copy with `slice`", "`editcap`", 0.5, timings)];
  },

  async random(subject) {
    await run(capseek(subject, "index"));
    const timings: Timing[] = [];
    while (timings.length < subject.rounds) {
      timings.push(await run([...script("seek.ts"), subject.path, indexOf(subject)]));
    }
    const [ours, theirs] = [0, 1].map((at) => median(timings.map(({ output }) => JSON.parse(output)[at]))) as [
      number,
      number,
    ];
    const peakMb = Math.max(...timings.map((timing) => timing.peakMb));
    const [a, b] = [ours, theirs].map((micros) => `${micros.toFixed(1)} µs`);
    return [{
      job: "Random `packet(n)`",
      peer: "a bare read",
      ours: a!,
      theirs: b,
      ratio: ours / theirs,
      target: 6,
      peakMb,
    }];
  },

  async flows(subject) {
    const index = indexOf(subject);
    const built = await raceCounts(subject, [
      { argv: capseek(subject, "index", "--flows"), prepare: remove(index) },
      tcpdumpCount(subject),
    ]);
    const share = 100 * fs.statSync(index).size / fs.statSync(subject.path).size;
    const rows = [row("Build index and flow index", "`tcpdump --count`", 2, built), {
      job: "Size of both",
      ours: `${share.toFixed(2)}% of the capture`,
    }];
    if (subject.name !== "small" && subject.name !== "scan") rows.push(await oneFlow(subject));
    remove(index)();
    return rows;
  },

  ends: atTheEnd,
  memory: memoryJobs,
  sql: sqlJobs,
  viewer: viewerJobs,
  investigation: investigationJobs,
  scans: scanJobs,
  "to-pcap": againstEditcap("Convert to pcap", ["--format", "pcap"], ["-F", "pcap"], 0.3),
  snap: againstEditcap("`--snap-length 96`", ["--snap-length", "96"], ["-s", "96"], 1),
  dedupe: againstEditcap("`--dedupe`", ["--dedupe"], ["-d"], 0.3),
  anonymize: anonymizeJobs,
  split: splitJobs,
  order: orderJobs,
  talkers: talkerJobs,
  streams: streamJobs,
  busy: busyJobs,
  stored: storedJobs,
  ring: ringJobs,
  syns: synJobs,
  worst: worstJobs,
  logs: logJobs,
  names: nameJobs,
  tables: tableJobs,
  "top-flows": topFlows,
  export: exportJobs,
  workers: workerJobs,
  compressed: compressedJobs,
  folder: (subject) => folderJobs(subject, 1000, { target: 1.5 }),
  catalogue: () => catalogueJobs(),
  "large-folder": (subject) => folderJobs(subject, 10_000),
};

/** Building the index against merely reading the file, both from the disk. */
async function coldIndex(subject: Subject): Promise<Row[]> {
  const prepare = (): Promise<unknown> => run(["dd", `if=${subject.path}`, "iflag=nocache", "count=0"]);
  const timings = await race([
    { argv: ["dd", `if=${subject.path}`, "of=/dev/null", "bs=256k"], prepare },
    { argv: capseek(subject, "index"), prepare: () => (remove(indexOf(subject))(), prepare()) },
  ], subject.rounds);
  return [row("Build the index, cold cache", "`dd`", undefined, timings.reverse())];
}

/**
 * Copies a capture, and writes a word over the end of one long packet in a thousand. Generated packets share their
 * payload, so any bytes of their own would match so many that ngrep's time would go into printing them.
 */
async function copyWithWord(subject: Subject, path: string, word: string): Promise<void> {
  fs.copyFileSync(subject.path, path);
  await using file = await fs.promises.open(path, "r+");
  await using capture = await open(subject.path, { index: indexOf(subject) });
  let count = 0;
  for await (const { data, offset } of capture.packets({ filter: "(tcp or udp) and greater 200" })) {
    if (count++ % 1000 !== 0) continue;
    const { buffer } = await file.read(Buffer.alloc(data.length + 32), { position: offset });
    await file.write(word, offset + buffer.indexOf(data) + data.length - word.length);
  }
}

async function oneFlow(subject: Subject): Promise<Row> {
  const flow = await shortFlow(subject);
  if (!flow) return { job: "Extract one short flow", ours: "no such flow" };
  const filter =
    `tcp and host ${flow.source} and host ${flow.destination} and port ${flow.sourcePort} and port ${flow.destinationPort}`;
  const asRoot = Deno.uid() === 0 ? ["-Z", "root"] : [];
  const ours = (out: string) => capseek(subject, "slice", "--flow", String(flow.number), "-o", out);
  const timings = await raceOutputs(
    subject,
    ours,
    (out) => ["tcpdump", ...asRoot, "-r", subject.path, "-w", out, filter],
  );
  return row("Extract one short flow", "`tcpdump -w`", 0.2, timings);
}

/** The jobs at a capture's end, which must not grow with it. The capture is given its old length back. */
async function atTheEnd(subject: Subject): Promise<Row[]> {
  const [added, out] = [`${subject.folder}/added`, `${subject.folder}/ours`];
  const { packetCount, length } = JSON.parse((await run(capseek(subject, "info"))).output);
  await run(capseek(subject, "slice", "--packets", "1-6400", "-o", added, "--force"));
  const timings = await race([
    { argv: capseek(subject, "slice", "--packets", `${packetCount - 99}-`, "-o", out), prepare: remove(out) },
    { argv: capseek(subject, "append", added) },
  ], subject.rounds);
  fs.truncateSync(subject.path, length);
  [added, out].forEach((path) => remove(path)());
  return ["Slice the last packets", "Append 6,400 packets"]
    .map((job, at) => ({ job, ours: seconds(timings[at]!), peakMb: timings[at]!.peakMb }));
}
