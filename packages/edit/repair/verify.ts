import { type BlockCodec, CaptureError, SECTION_LENGTH_AT, type SectionContext, viewOf } from "@capseek/codec";
import { READ_OPTIONS, type ReadOptions } from "@capseek/reader";
import { type EditInput, editOptions } from "../options.ts";
import { inspectRun } from "./inspect.ts";
import { TimeOrderCheck } from "./time_order_check.ts";
import { type SalvageFile, withSalvage } from "./with_salvage.ts";

/** One thing that is wrong with a capture. */
export interface Finding {
  /** Its file, if the input is a folder, a glob or a list. */
  readonly file?: string;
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
  /** The first `maxFindings` of each severity, by file and offset. */
  readonly findings: readonly Finding[];
  /** Of the blocks that are whole. */
  readonly blockCount: number;
  /** Of the packets that are whole. */
  readonly packetCount: number;
  /** How many packets are earlier than the one before them; 0 if the capture is in time order. */
  readonly outOfOrderCount: number;
  /** Where the first of them is. It is no finding, since the formats allow any order. */
  readonly firstOutOfOrder?: Pick<Finding, "file" | "offset">;
  /** For a folder, a glob or a list: how many files were checked. */
  readonly fileCount?: number;
  /** How many of those have damage. */
  readonly damagedFileCount?: number;
}

/** How to check. */
export interface VerifyOptions extends Omit<ReadOptions, "index"> {
  /** The default is 1000. */
  readonly maxFindings?: number;
}

/** Checks every block, option and interface reference, going on after damage. */
export function verify(input: EditInput, options: VerifyOptions = {}): Promise<VerifyReport> {
  options = editOptions("verify()", { inputs: [input], options }, { ...READ_OPTIONS, maxFindings: true });
  const { maxFindings = 1000 } = options;
  return withSalvage(input, options, async ({ files, codec, archiveDamage = [] }) => {
    const checked: { own: Finding[]; order: TimeOrderCheck; file?: string }[] = [];
    const counts = { damage: archiveDamage.length, note: 0 };
    const totals = { blockCount: 0, packetCount: 0 };
    let damagedFileCount = 0;
    for (const salvage of files) {
      const { file } = salvage;
      const own: Finding[] = [];
      const order = new TimeOrderCheck();
      const damageBefore = counts.damage;
      const add: Checking["add"] = (severity, offset, message) => {
        if (counts[severity]++ < maxFindings) {
          own.push({ ...file !== undefined && { file }, severity, offset, message });
        }
      };
      try {
        await check(salvage, { codec, totals, order, add });
      } catch (error) {
        // One file that cannot be read must not keep the others from being checked.
        if (file === undefined || !(error instanceof CaptureError) || error.code === "CLOSED") throw error;
        add("damage", error.offset ?? 0, error.message);
      }
      checked.push({ own, order, file });
      if (counts.damage > damageBefore) damagedFileCount++;
    }
    TimeOrderCheck.join(checked.map(({ order }) => order));
    const first = checked.find(({ order }) => order.count > 0);
    const place = first && { ...first.file !== undefined && { file: first.file }, offset: first.order.firstOffset! };
    const timeOrder = {
      outOfOrderCount: checked.reduce((sum, { order }) => sum + order.count, 0),
      ...place && { firstOutOfOrder: place },
    };
    const findings: Finding[] = [
      ...archiveDamage.map(({ offset = 0, message }) => ({ severity: "damage" as const, offset, message })),
      ...checked.flatMap(({ own }) => own.sort((a, b) => a.offset - b.offset)),
    ];
    const ofMany = files[0]!.file !== undefined && { fileCount: files.length, damagedFileCount };
    return { damageCount: counts.damage, noteCount: counts.note, findings, ...totals, ...timeOrder, ...ofMany };
  });
}

/** What a file is checked with, and where the results go. */
interface Checking {
  readonly codec: BlockCodec;
  readonly totals: { blockCount: number; packetCount: number };
  readonly order: TimeOrderCheck;
  add(severity: Finding["severity"], offset: number, message: string): void;
}

async function check(salvage: SalvageFile, { codec, totals, order, add }: Checking): Promise<void> {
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
    if ("run" in item && item.apart && !item.madeUp) totals.blockCount++;
    if ("trailing" in item) add("note", item.trailing.offset!, item.trailing.message);
    if (!("run" in item) || item.apart) continue;
    const { run } = item;
    if (run.opensSection) {
      endSection();
      intact = run.section;
      if (!intact.supported) add("note", intact.offset, "the section's version is not 1, so it cannot be checked");
    }
    for (const { index, message, remove } of inspectRun(run, codec)) {
      add(remove ? "damage" : "note", run.offsetOf(index), message);
    }
    order.see(run);
    totals.blockCount += run.count;
    totals.packetCount += run.packetCount;
  }
  endSection();
}

function statedLengthFlaw({ header, little, offset, end, pcap, supported }: SectionContext): string | undefined {
  if (pcap || !supported || end === undefined) return undefined;
  const stated = viewOf(header).getBigInt64(SECTION_LENGTH_AT, little);
  const actual = end - offset - header.length;
  return stated === -1n || stated === BigInt(actual)
    ? undefined
    : `the section states ${stated} bytes and has ${actual}`;
}
