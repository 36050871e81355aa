/** What the jobs share: running capseek against a peer, and checking that both give the same answer. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { crc32 } from "node:zlib";
import { type Flow, flows, open } from "capseek";
import { type Argv, type Contender, race, run, type Timing } from "./measure.ts";

/** A capture to measure on. It is only read: its index and all outputs go to `folder`. */
export interface Subject {
  readonly name: string;
  readonly path: string;
  readonly folder: string;
  readonly rounds: number;
  /** Whether its packets are real ones, not made up. */
  readonly real?: boolean;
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

/** Runs a script, whose modules are read only when they are needed. */
export const script = (
  name: string,
): Argv => [
  Deno.execPath(),
  "run",
  "-A",
  "--unstable-lazy-dynamic-imports",
  fileURLToPath(new URL(name, import.meta.url)),
];

/** Runs the command line as the manual installs it. */
export const CAPSEEK: Argv = script("../capseek.ts").toSpliced(2, 0, "--v8-flags=--max-semi-space-size=4");
export const indexOf = ({ folder, name }: Subject): string => `${folder}/${name}.capseek`;
export const remove = (path: string) => (): void => fs.rmSync(path, { force: true });
export const countIn = (text: string): number =>
  Number(/(\d+) packets?|(?<=packets: +|"packetCount":)(\d+)/.exec(text)?.slice(1).join(""));
export const seconds = (timing: Timing): string => `${timing.seconds.toFixed(2)} s`;

/** A command on the capture, with its index. */
export function capseek(subject: Subject, verb: string, ...rest: string[]): Argv {
  return [...CAPSEEK, verb, subject.path, "--index", indexOf(subject), "--json", ...rest];
}

/** Compares our time with a peer's. */
export function row(job: string, peer: string, target: number | undefined, [ours, theirs]: Timing[]): Row {
  const ratio = ours!.seconds / theirs!.seconds;
  return { job, peer, target, ours: seconds(ours!), theirs: seconds(theirs!), ratio, peakMb: ours!.peakMb };
}

/** A checksum of every packet's time, length and bytes, whatever the file's format. */
export async function digest(path: string): Promise<string> {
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
export async function raceOutputs(
  subject: Subject,
  ours: (out: string) => Argv,
  theirs: (out: string) => Argv,
): Promise<Timing[]> {
  const outputs = [`${subject.folder}/ours`, `${subject.folder}/theirs`];
  // The other's output leaves the cache, where it might push out the input.
  const prepare = async (at: number): Promise<void> => {
    remove(outputs[at]!)();
    const flags = ["oflag=nocache", "conv=notrunc,fdatasync", "count=0"], other = outputs[1 - at]!;
    if (fs.existsSync(other)) await run(["dd", "if=/dev/null", `of=${other}`, ...flags]);
  };
  const contenders = [ours, theirs].map((argv, at) => ({ argv: argv(outputs[at]!), prepare: () => prepare(at) }));
  const timings = await race(contenders, subject.rounds);
  assert.equal(await digest(outputs[0]!), await digest(outputs[1]!), "the two outputs differ");
  outputs.forEach((path) => remove(path)());
  return timings;
}

/** Races commands that each print a count of packets, and checks that the counts agree. */
export async function raceCounts(subject: Subject, contenders: Contender[]): Promise<Timing[]> {
  const timings = await race(contenders, subject.rounds);
  const counts = timings.map(({ output }) => countIn(output));
  assert.ok(counts[0]! > 0 && counts.every((count) => count === counts[0]), `the counts differ: ${counts}`);
  return timings;
}

/** The first short TCP conversation that starts in the capture's second half. */
export async function shortFlow(subject: Subject): Promise<Flow | undefined> {
  await using capture = await open(subject.path, { index: indexOf(subject) });
  const half = (await capture.summary()).packetCount / 2;
  for await (const flow of flows(capture)) {
    if (flow.number >= half && flow.protocol === "TCP" && flow.packetCount >= 10 && flow.packetCount <= 30) return flow;
  }
}
