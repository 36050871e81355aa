import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { crc32 } from "node:zlib";
import { flows, open, slice } from "capseek";
import { formatTime } from "@capseek/codec";
import { type Argv, type Contender, median, race, run, type Timing } from "./measure.ts";

/** A capture to measure on. It is only read: its index and all outputs go to `folder`. */
export interface Subject {
  readonly name: string;
  readonly path: string;
  readonly folder: string;
  readonly rounds: number;
}

/** One line of the table. */
export interface Row {
  readonly job: string;
  readonly peer?: string;
  readonly ours: string;
  readonly theirs?: string;
  readonly ratio?: number;
  readonly target?: number;
  readonly peakMb?: number;
}

const script = (name: string): Argv => [Deno.execPath(), "run", "-A", fileURLToPath(new URL(name, import.meta.url))];
const indexOf = ({ folder, name }: Subject): string => `${folder}/${name}.capseek`;
const remove = (path: string) => (): void => fs.rmSync(path, { force: true });
const countIn = (text: string): number =>
  Number(/(\d+) packets?|(?<=packets: +|"packetCount":)(\d+)/.exec(text)?.slice(1).join(""));
const seconds = (timing: Timing): string => `${timing.seconds.toFixed(2)} s`;

function capseek(subject: Subject, verb: string, ...rest: string[]): Argv {
  return [...script("../capseek.ts"), verb, subject.path, "--index", indexOf(subject), "--json", ...rest];
}

function row(job: string, peer: string, target: number | undefined, [ours, theirs]: Timing[]): Row {
  const ratio = ours!.seconds / theirs!.seconds;
  return { job, peer, target, ours: seconds(ours!), theirs: seconds(theirs!), ratio, peakMb: ours!.peakMb };
}

/** A checksum of every packet's time, length and bytes, whatever the file's format. */
async function digest(path: string): Promise<string> {
  await using capture = await open(path);
  let [count, crc] = [0, 0];
  for await (const batch of capture.batches({ reuseBuffer: true })) {
    for (const packet of batch) {
      crc = crc32(packet.data, crc + Number((packet.timestampNs ?? 0n) / 1000n % 65_521n) >>> 0);
    }
    count += batch.length;
  }
  assert.ok(count > 0, `${path} has no packets`);
  return `${count}/${crc}`;
}

/** Races two commands that each write a capture, and checks that both wrote the same packets. */
async function raceOutputs(
  subject: Subject,
  ours: (out: string) => Argv,
  theirs: (out: string) => Argv,
): Promise<Timing[]> {
  const outputs = [`${subject.folder}/ours`, `${subject.folder}/theirs`];
  const contenders = [ours, theirs].map((argv, at) => ({ argv: argv(outputs[at]!), prepare: remove(outputs[at]!) }));
  const timings = await race(contenders, subject.rounds);
  assert.equal(await digest(outputs[0]!), await digest(outputs[1]!), "the two outputs differ");
  outputs.forEach((path) => remove(path)());
  return timings;
}

/** Races commands that each print a count of packets, and checks that the counts agree. */
async function raceCounts(subject: Subject, contenders: Contender[]): Promise<Timing[]> {
  const timings = await race(contenders, subject.rounds);
  const counts = timings.map(({ output }) => countIn(output));
  assert.ok(counts[0]! > 0 && counts.every((count) => count === counts[0]), `the counts differ: ${counts}`);
  return timings;
}

const tcpdumpCount = ({ path }: Subject): Contender => ({ argv: ["tcpdump", "--count", "-r", path] });

/** Each job leaves the index in place for the next. */
export const JOBS: Record<string, (subject: Subject) => Promise<Row[]>> = {
  async floor({ path, rounds }) {
    const dd = ["dd", `if=${path}`, "of=/dev/null", "bs=256k"];
    const [read, empty] = await race([{ argv: dd }, { argv: script("empty.ts") }], rounds);
    return [{ job: "Floor: `dd`", ours: seconds(read!) }, {
      job: "Floor: an empty Deno script",
      ours: seconds(empty!),
      peakMb: empty!.peakMb,
    }];
  },

  async index(subject) {
    const ours = { argv: capseek(subject, "index"), prepare: remove(indexOf(subject)) };
    const timings = await raceCounts(subject, [ours, { argv: ["capinfos", "-cM", subject.path] }]);
    const perBlock = fs.statSync(indexOf(subject)).size / JSON.parse(timings[0]!.output).blockCount;
    return [row("Build the index", "`capinfos -c`", 0.6, timings), {
      job: "Index size (at most 3)",
      ours: `${perBlock.toFixed(2)} B a block`,
    }];
  },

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
      row("Visit every packet", "`tcpdump --count`", 0.9, [forwards!, tcpdump!]),
      row("Visit with `reuseBuffer`", "`tcpdump --count`", undefined, [reusing!, tcpdump!]),
      row("Visit backwards", "forwards", 1.3, [backwards!, forwards!]),
    ];
  },

  async filter(subject) {
    const filter = "tcp port 80";
    const ours = (out: string) => capseek(subject, "slice", "--filter", filter, "-o", out);
    // Without -Z, tcpdump run as root gives up its rights before it opens the output.
    const asRoot = Deno.uid() === 0 ? ["-Z", "root"] : [];
    const timings = await raceOutputs(
      subject,
      ours,
      (out) => ["tcpdump", ...asRoot, "-r", subject.path, "-w", out, filter],
    );
    return [row(`Slice by \`${filter}\``, "`tcpdump -w`", 0.7, timings)];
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
};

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

/** Extracts the first short TCP conversation that starts in the capture's second half. */
async function oneFlow(subject: Subject): Promise<Row> {
  await using capture = await open(subject.path, { index: indexOf(subject) });
  const half = (await capture.summary()).packetCount / 2;
  for await (const flow of flows(capture)) {
    if (flow.number < half || flow.protocol !== "TCP" || flow.packetCount < 10 || flow.packetCount > 30) continue;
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
  return { job: "Extract one short flow", ours: "no such flow" };
}

/** The jobs that must stay flat or linear as a capture grows. They change the capture, so it must be a generated one. */
export async function scaling(subject: Subject): Promise<Row[]> {
  const added = `${subject.folder}/added`;
  const out = `${subject.folder}/ours`;
  const rows: Row[] = [];
  const time = async (job: string, contender: Contender): Promise<Timing> => {
    const [timing] = await race([contender], subject.rounds);
    rows.push({ job, ours: seconds(timing!), peakMb: timing!.peakMb });
    return timing!;
  };
  const count = countIn(
    (await time("Build the index", { argv: capseek(subject, "index"), prepare: remove(indexOf(subject)) })).output,
  );
  await time("`info`", { argv: capseek(subject, "info") });
  await time("Slice the last 100 packets", {
    argv: capseek(subject, "slice", "--packets", `${count - 99}-`, "-o", out),
    prepare: remove(out),
  });
  const { latestNs } = JSON.parse((await run(capseek(subject, "info"))).output);
  await time("Go to the last instant", { argv: capseek(subject, "packets", "--since", formatTime(BigInt(latestNs))) });
  await run(capseek(subject, "slice", "--packets", "1-6400", "-o", added, "--force"));
  await time("Append 4 MB", { argv: capseek(subject, "append", added) });
  [added, out, indexOf(subject)].forEach((path) => remove(path)());
  return rows;
}
