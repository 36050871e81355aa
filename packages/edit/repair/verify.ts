import { SECTION_LENGTH_AT, type SectionContext, viewOf } from "@capseek/codec";
import { READ_OPTIONS, type ReadOptions } from "@capseek/reader";
import { type EditInput, editOptions } from "../options.ts";
import { inspectRun } from "./inspect.ts";
import { withSalvage } from "./with_salvage.ts";

/** One thing that is wrong with a capture. */
export interface Finding {
  /** Damage means lost or unreadable data. A note is a departure from the specification that loses nothing. */
  readonly severity: "damage" | "note";
  /** Where it starts in the (decompressed) capture. */
  readonly offset: number;
  /** What is the matter, for people to read. */
  readonly message: string;
}

/** What checking a capture found. */
export interface VerifyReport {
  /** How many findings are damage, listed or not. */
  readonly damageCount: number;
  /** How many are notes, listed or not. */
  readonly noteCount: number;
  /** The first `maxFindings` of each severity, by offset. */
  readonly findings: readonly Finding[];
  /** Of the blocks that are whole. */
  readonly blockCount: number;
  /** Of the packets that are whole. */
  readonly packetCount: number;
}

/** How to check. */
export interface VerifyOptions extends Omit<ReadOptions, "index"> {
  /** The default is 1000. */
  readonly maxFindings?: number;
}

/**
 * Checks every block, option and interface reference, going on after damage. It uses no index and writes none.
 *
 * @example Usage
 * ```ts
 * import { verify } from "capseek";
 *
 * for (const { offset, message } of (await verify("huge.pcapng")).findings) console.log(offset, message);
 * ```
 */
export function verify(input: EditInput, options: VerifyOptions = {}): Promise<VerifyReport> {
  options = editOptions("verify()", { inputs: [input], options }, { ...READ_OPTIONS, maxFindings: true });
  const { maxFindings = 1000 } = options;
  return withSalvage(input, options, async (salvage) => {
    const findings: Finding[] = [];
    const counts = { damage: 0, note: 0 };
    const add = (severity: Finding["severity"], offset: number, message: string): void => {
      if (counts[severity]++ < maxFindings) findings.push({ severity, offset, message });
    };
    let blockCount = 0;
    let packetCount = 0;
    /** The current section, for as long as it has no gap. */
    let intact: SectionContext | undefined;
    const endSection = (): void => {
      const message = intact && statedLengthFlaw(intact);
      if (message) add("note", intact!.offset, message);
    };

    for await (const item of salvage.walk("verify")) {
      if ("gap" in item) {
        const { offset, length, reason } = item.gap;
        add("damage", offset, length === 0 ? reason : `${length} bytes are not whole blocks: ${reason}`);
        intact = undefined;
      }
      if ("run" in item && item.apart && !item.madeUp) blockCount++;
      if ("trailing" in item) add("note", item.trailing.offset!, item.trailing.message);
      if (!("run" in item) || item.apart) continue;
      const { run } = item;
      if (run.opensSection) {
        endSection();
        intact = run.section;
        if (!intact.supported) add("note", intact.offset, "the section's version is not 1, so it cannot be checked");
      }
      for (const { index, message, remove } of inspectRun(run, salvage.context.codec)) {
        add(remove ? "damage" : "note", run.offsetOf(index), message);
      }
      blockCount += run.count;
      packetCount += run.packetCount;
    }
    endSection();
    findings.sort((a, b) => a.offset - b.offset);
    return { damageCount: counts.damage, noteCount: counts.note, findings, blockCount, packetCount };
  });
}

function statedLengthFlaw({ header, little, offset, end, pcap, supported }: SectionContext): string | undefined {
  if (pcap || !supported || end === undefined) return undefined;
  const stated = viewOf(header).getBigInt64(SECTION_LENGTH_AT, little);
  const actual = end - offset - header.length;
  return stated === -1n || stated === BigInt(actual)
    ? undefined
    : `the section states ${stated} bytes and has ${actual}`;
}
