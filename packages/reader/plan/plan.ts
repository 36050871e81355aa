import { CaptureError, invalid } from "@capseek/codec";
import type { FeatureIndex, IndexFeature } from "@capseek/index";
import type { Selection } from "../select/selection.ts";

/** Numbers from `from` to `to`, both included. */
export interface Range {
  readonly from: number;
  readonly to: number;
}

/** Rules runs out with the help of a feature's index, where the capture has one. */
export interface Narrowing {
  readonly feature: IndexFeature;
  /** The first range of `blocks`, in its direction, that can hold a match. */
  firstRange(index: FeatureIndex, blocks: Range & Pick<Request, "reverse" | "since" | "until">): Range | undefined;
  /** Whether a file can be left unread, by its digest. `everyNumber` says that none of its packets is left out by number. */
  rulesOut(
    digest: Uint8Array,
    asked: Pick<Request, "since" | "until"> & {
      everyNumber: boolean;
      /** This is only a look ahead, so what the file has that cannot be judged is not counted yet. */
      ahead?: boolean;
    },
  ): boolean;
  /** Hears of blocks that another narrowing has ruled out, to count what they have that cannot be judged. */
  skipBlocks?(...asked: Parameters<Narrowing["firstRange"]>): void;
  /** The same for a file. */
  skipFile?(...asked: Parameters<Narrowing["rulesOut"]>): void;
}

/** Which part of a capture is wanted. All that is given must hold, and numbers may count from -1 at the end. */
export interface Request {
  readonly packets?: Partial<Range>;
  /** Only the packets in these ranges, which are in order and count from the start. */
  readonly among?: readonly Range[];
  readonly blocks?: Partial<Range>;
  readonly section?: number;
  readonly since?: bigint;
  /** Exclusive. */
  readonly until?: bigint;
  readonly reverse?: boolean;
  /** Runs without packets may be passed over. */
  readonly packetsOnly?: boolean;
  readonly narrowing?: Narrowing;
  /** Conditions on a packet's bytes, if they alone can make a file worth reading. Any thread can try them. */
  readonly content?: Pick<Selection, "filter" | "contains" | "ignoreCase">;
  /** Scan, as following a file needs. The index may only say where to begin. */
  readonly scan?: boolean;
  /** Among many files, go on past those that are damaged. */
  readonly allowDamage?: boolean;
  readonly signal?: AbortSignal;
}

/** A request's numbers, all counting from the start. Runs reach beyond them, so whoever reads must still apply them. */
export interface Bounds {
  readonly packets: Range;
  readonly blocks: Range;
  /** 0 if the section that was asked for is before the first. */
  readonly section: number | undefined;
}

/** A file and a range of its runs. It is plain JSON, so that it can be read anywhere. */
export interface Split {
  /** The file's name. */
  readonly file: string;
  /** What the file was when this was planned. Without one, it is scanned, from the run that has `firstBlock`. */
  readonly fingerprint?: { readonly generation: number; readonly content: number };
  readonly firstBlock: number;
  readonly lastBlock: number;
  /** In a file that is scanned among many, pass over all sections but this one, which has the file's own number. */
  readonly section?: number;
  /** Pass over runs without packets; or read just the context blocks of this section, each as a run of its own. */
  readonly only?: "packets" | { readonly contextOf: number };
}

/** How a request is read. */
export interface Plan {
  readonly bounds: Bounds;
  /** In the request's direction. At their end, a torn tail is warned of and damage is thrown, if the request meets it. */
  readonly splits: Iterable<Split> | AsyncIterable<Split>;
}

/** The capture is not what it was when a plan was made. */
export class StalePlan extends CaptureError {
  constructor(name: string) {
    super("CHANGED", `Cannot go on reading ${name}: it has changed meanwhile`);
  }
}

/** Checks a section, block or packet number: from 1, or from -1 at the end. */
export function checkNumber(what: string, number: number): number {
  if (Number.isSafeInteger(number) && number !== 0) return number;
  throw invalid(`Cannot use ${String(number)} as a ${what} number: they count from 1, and from -1 at the end`);
}

/** Throws for a request with a number that makes no sense. */
export function checkRequest({ packets, blocks, section }: Request): void {
  for (const number of [packets?.from, packets?.to]) if (number !== undefined) checkNumber("packet", number);
  for (const number of [blocks?.from, blocks?.to]) if (number !== undefined) checkNumber("block", number);
  if (section !== undefined) checkNumber("section", section);
}

/** Whether a request cannot be met by a scan, lets one start late, lets one end early, or has no use for an index. */
export function indexUse(request: Request): "needed" | "to start" | "to end" | "none" {
  const { packets = {}, blocks = {}, section = 1, since, until, reverse } = request;
  const starts = [packets.from ?? 1, request.among?.at(-1)?.from ?? 1, blocks.from ?? 1, section];
  if (reverse || Math.min(...starts, packets.to ?? 1, blocks.to ?? 1) < 0) return "needed";
  if (Math.max(...starts) > 1 || since !== undefined) return "to start";
  return (packets.to ?? request.among ?? blocks.to ?? until) === undefined ? "none" : "to end";
}

/** How many of each thing a capture has. */
export interface Counts {
  readonly sectionCount: number;
  readonly blockCount: number;
  readonly packetCount: number;
}

/** What it takes to count from a capture's end. `reportEnd` throws if damage makes that end unknown. */
export interface Ends {
  readonly counts: Counts;
  reportEnd(): void;
}

/** Turns a number that counts from the end into one that counts from the start. It may be out of range. */
export function fromStart(ends: Ends, what: keyof Counts, number: number): number {
  if (number > 0) return number;
  ends.reportEnd();
  return ends.counts[what] + 1 + number;
}

/** A request's bounds. `ends` is needed only if one of its numbers counts from the end. */
export function boundsOf({ packets, among, blocks, section }: Request, ends?: Ends): Bounds {
  const resolve = (what: keyof Counts, number: number): number => ends ? fromStart(ends, what, number) : number;
  const range = (what: keyof Counts, given: Partial<Range> = {}): Range => ({
    from: Math.max(1, resolve(what, given.from ?? 1)),
    to: resolve(what, given.to ?? Infinity),
  });
  const { from, to } = range("packetCount", packets);
  return {
    packets: among
      ? { from: Math.max(from, among[0]?.from ?? 1), to: Math.min(to, among.at(-1)?.to ?? 0) }
      : { from, to },
    blocks: range("blockCount", blocks),
    section: section === undefined ? undefined : Math.max(0, resolve("sectionCount", section)),
  };
}
