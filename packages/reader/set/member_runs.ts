import { isContextType, renumbered, type Run, START } from "@capseek/codec";
import { EventLoopYielder } from "@capseek/handlers";
import { SMALL_CAPTURE_BYTES } from "@capseek/index";
import type { CaptureFile } from "../file/capture_file.ts";
import type { Split } from "../plan/plan.ts";
import type { RunOptions } from "../reader.ts";
import { type Member, MemberGone } from "./member.ts";
import type { Lease } from "./open_members.ts";

/** A member's run with the set's numbers; `undefined` for one that was written after the set was listed. */
export function placedRun({ place, facts }: Member, run: Run | undefined): Run | undefined {
  const left = run ? facts.blockCount + 1 - run.start.block : 0;
  return left > 0 ? renumbered(run!, place, left) : undefined;
}

/** Whether a member is read without an index. To go backwards it is then held in memory. */
export function isScanned({ facts }: Member, { indexed }: Lease, reverse: boolean | undefined): boolean {
  return !indexed && (!reverse || facts.length <= SMALL_CAPTURE_BYTES);
}

/** Whether a member has blocks other than headers, interfaces and packets. */
export function mayHaveContext({ facts }: Member): boolean {
  return facts.format === "pcapng" && facts.blockCount > facts.packetCount + facts.sectionCount + facts.interfaceCount;
}

/** The runs of a split, which has the member's own numbers, found by scanning the file. */
export async function* scannedRuns(
  member: Member,
  file: CaptureFile,
  split: Split,
  { reverse, reuseBuffer, signal }: RunOptions,
): AsyncGenerator<Run, void> {
  const { firstBlock, only } = split;
  const section = typeof only === "object" ? only.contextOf : split.section;
  const lastBlock = Math.min(split.lastBlock, member.facts.blockCount);
  const scanner = file.runs.scanner(START, { reuseBuffer: reuseBuffer && !reverse });
  const eventLoop = new EventLoopYielder(signal);
  const held: Run[] = [];
  while (scanner.position.block <= lastBlock) {
    await eventLoop.yieldIfDue();
    const run = await scanner.next();
    if (!run) throw new MemberGone(member);
    if (run.end.block <= firstBlock || (only === "packets" && run.packetCount === 0)) continue;
    if (section !== undefined && run.section.number !== section) continue;
    if (typeof only === "object") {
      for (const index of run.others) {
        const block = run.start.block + index;
        if (block >= firstBlock && block <= lastBlock && isContextType(run.typeOf(index))) yield run.isolate(index);
      }
    } else if (reverse) held.push(run);
    else yield run;
  }
  scanner.release();
  yield* held.reverse();
}
