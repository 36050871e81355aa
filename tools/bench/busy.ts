/** Following conversations without an index: on a busy link against merely reading, and under a flood of SYNs. */
import assert from "node:assert/strict";
import { viewOf } from "@capseek/codec";
import { LinkType, open } from "capseek";
import { capseek, indexOf, remove, type Row, row, seconds, type Subject } from "./compare.ts";
import { race } from "./measure.ts";

const START_NS = 1_700_000_000n * 1_000_000_000n;

/** The client of the sample, 10.0.0.1. */
const CLIENT = 0x0a000001;

const MOST_MB = 300;

/** Each job's command, and its target against `dd`. */
const RACES = [
  [["connections"], 6],
  [["names"], 7],
  [["packets", "--stream-contains", "swordfish"], 7],
  [["requests"], 12],
  [["summary"], 12],
  [["files"], 20],
] as const;

/**
 * Repeats a sample of Ethernet packets until there are `bytes` bytes, with packets 100 µs apart. Each round has another
 * address for the client, so its connections are new ones. Checksums are left as they were.
 */
export async function generateBusy(path: string, sample: string, bytes: number): Promise<void> {
  await using capture = await open(sample, { writeIndex: false });
  const packets = await Array.fromAsync(
    capture.packets(),
    ({ data, originalLength }) => ({ data: data.slice(), originalLength }),
  );
  const addresses = packets.map(({ data }) => viewOf(data))
    .filter((frame) => frame.byteLength >= 34 && frame.getUint16(12) === 0x0800)
    .flatMap((frame) => [26, 30].filter((at) => frame.getUint32(at) === CLIENT).map((at) => ({ frame, at })));
  if (addresses.length === 0) throw new Error(`Cannot make a busy capture of ${sample}: it has no packet of 10.0.0.1`);
  await using writer = await open(path, "w");
  const section = await writer.createSection();
  await section.addInterface({ linkType: LinkType.ETHERNET, snapLength: 262_144, ticksPerSecond: 1_000_000n });
  for (let round = 1, written = 0, timestampNs = START_NS; written < bytes; round++) {
    for (const { frame, at } of addresses) frame.setUint32(at, CLIENT + 256 * round);
    for (const { data, originalLength } of packets) {
      await section.writePacket({ data, originalLength, timestampNs: timestampNs += 100_000n });
      written += 16 + data.length;
    }
  }
}

export async function busyJobs(subject: Subject): Promise<Row[]> {
  const prepare = remove(indexOf(subject));
  const [read, ...timings] = await race([
    { argv: ["dd", `if=${subject.path}`, "of=/dev/null", "bs=256k"] },
    ...RACES.map(([[verb, ...flags]]) => ({ argv: capseek(subject, verb, ...flags), prepare })),
  ], subject.rounds);
  return RACES.map(([command, target], at) =>
    row(`\`${command.join(" ")}\`, without an index (at most ${MOST_MB} MB)`, "`dd`", target, [timings[at]!, read!])
  );
}

/** Only the largest are printed, since the text of five million rows is more than a string can hold. */
export async function synJobs(subject: Subject): Promise<Row[]> {
  const argv = capseek(subject, "connections", "--sort", "bytes", "--limit", "10");
  const [timing] = await race([{ argv, prepare: remove(indexOf(subject)) }], subject.rounds);
  assert.notEqual(timing!.output, "", "no connection was listed");
  return [{ job: `\`connections\` (at most ${MOST_MB} MB)`, ours: seconds(timing!), peakMb: timing!.peakMb }];
}
