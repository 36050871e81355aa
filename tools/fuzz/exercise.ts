import assert from "node:assert/strict";
import { CaptureError, decodeBlocks, MemoryFile, merge, open, type Packet, repair, slice, verify } from "capseek";
import { BadIndex } from "@capseek/index";
import type { Random } from "../random.ts";

/** The result of `work`, or `undefined` if it throws our typed error. Anything else is a finding. */
async function outcome<Result>(work: () => Result | Promise<Result>): Promise<Result | undefined> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof CaptureError && !(error instanceof BadIndex)) return undefined;
    throw error;
  }
}

function facts(packet: Packet): string {
  return [packet.number, packet.offset, packet.timestampNs, packet.data.length, packet.options.length].join();
}

/** Runs every parser on the bytes, and checks that their answers agree. Returns whether they were a capture at all. */
export async function exercise(bytes: Uint8Array, random: Random): Promise<boolean> {
  await outcome(() => [...decodeBlocks(bytes)]);
  const forwards: string[] = [];
  const offsets: number[] = [];
  const opened = await outcome(async () => {
    await using capture = await open(bytes);
    await outcome(async () => {
      for await (const packet of capture.packets()) {
        forwards.push(facts(packet));
        offsets.push(packet.offset);
      }
    });
    assert.equal((await capture.summary({ allowDamage: true })).packetCount, forwards.length);
    if (forwards.length > 0) {
      const backwards = await Array.fromAsync(capture.packets({ to: forwards.length, reverse: true }));
      assert.deepEqual(backwards.reverse().map(facts), forwards);
      const number = 1 + random.below(forwards.length);
      assert.equal(facts((await capture.packet(number))!), forwards[number - 1]);
    }
    await outcome(() => capture.packetAtTime(BigInt(random.word()) * 10n ** 9n));
    await outcome(async () => {
      for (let section; (section = await (random.below(3) ? capture.nextSection() : capture.previousSection()));) {
        for (let steps = 0; steps < 6; steps++) await (random.below(2) ? section.nextBlock() : section.previousBlock());
      }
    });
    await checkCopy((output) =>
      slice(capture, output, { from: 1 + random.below(4), format: random.pick(["pcap", "pcapng"]) })
    );
    await checkCopy((output) => merge([capture, bytes], output));
    return true;
  });

  const before = await outcome(() => verify(bytes));
  const repaired = new MemoryFile();
  const report = await outcome(() => repair(bytes, repaired));
  assert.equal(report === undefined, before === undefined, "verify and repair disagree on whether this is a capture");
  if (report && before) {
    const after = await verify(repaired.bytes());
    assert.deepEqual([after.damageCount, after.packetCount], [0, report.packetCount], JSON.stringify(after.findings));
    assert.equal(report.leftOut.length, before.damageCount);
    // Only a last pcap record that looks damaged itself may be given up. Where a record is cut and another capture is
    // joined on, that one's first bytes may have passed for further records.
    const joinedAt = before.findings.find(({ message }) => message.includes("joined with cat"))?.offset ?? Infinity;
    const isCut = before.findings.some(({ message }) => message.includes("another is joined on"));
    const real = offsets.filter((offset) => !isCut || offset < joinedAt).length;
    assert.ok(report.packetCount >= real - 1, "repair lost packets that could be read");
  }
  return opened === true;
}

/** Whatever an edit writes must read back with the packets it reported. */
async function checkCopy(edit: (output: MemoryFile) => Promise<{ packetCount: number }>): Promise<void> {
  const output = new MemoryFile();
  const report = await outcome(() => edit(output));
  if (report) assert.equal(readBack(output.bytes()).filter((block) => block.packet).length, report.packetCount);
}

function readBack(bytes: Uint8Array): { packet?: Packet }[] {
  try {
    return [...decodeBlocks(bytes)];
  } catch (cause) {
    throw new Error("an edit wrote a capture that does not read", { cause });
  }
}
