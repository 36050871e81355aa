import { builtInCodec, optionValue } from "@capseek/codec";
import type { OtherBlock } from "../reader.ts";
import type { Member } from "./member.ts";

/**
 * How many drops the sum over all files counts again. Statistics of one interface with one start time are of one
 * capture run, as in a ring buffer, so the largest count includes the others. Only files with drops are read.
 */
export async function repeatedDrops(
  members: readonly Member[],
  statisticsOf: (member: Member) => Promise<OtherBlock[]>,
): Promise<number> {
  const dropping = members.filter(({ facts }) => facts.droppedPackets > 0);
  const largest = new Map<string, number>();
  let repeated = 0;
  for (const member of dropping.length > 1 ? dropping : []) {
    const own = new Map<string, number>();
    for (const { bytes, byteOrder } of await statisticsOf(member)) {
      const block = builtInCodec.decode(bytes, byteOrder);
      if (block.kind !== "interfaceStatistics") continue;
      const start = optionValue(block.options, "startTicks");
      const drops = [optionValue(block.options, "interfaceDropped"), optionValue(block.options, "osDropped")]
        .map(Number).filter(Number.isSafeInteger);
      const run = `${block.interfaceId} ${start}`;
      if (start) own.set(run, Math.max(own.get(run) ?? 0, drops.reduce((a, b) => a + b, 0)));
    }
    for (const [run, count] of own) {
      const before = largest.get(run) ?? 0;
      repeated += Math.min(before, count, member.facts.droppedPackets);
      largest.set(run, Math.max(before, count));
    }
  }
  return repeated;
}
