import type { Run } from "@capseek/codec";
import { Key, Kind } from "@capseek/dissect";
import type { Segmenter } from "@capseek/index";
import { Tracker } from "@capseek/streams/internal";
import { isAtRest, nameDriver } from "../driver.ts";
import { hiddenIn } from "../hidden.ts";
import { type Conversation, type Notes, notesOf } from "../notes.ts";
import { encodeNames, type Hidden, isKeyAt, markOf, pushKey } from "./segment.ts";
import type { NameSegment } from "./tables.ts";

/** A segment ends at any of these limits, so memory does not depend on the capture. */
const MOST_RUNS = 1024;
const MOST_FLOWS = 2 ** 15;
const MOST_NAMES = 2 ** 16;

/** A connection that has ended within so many packets of a segment's end may still have some in the next. */
const STRAGGLING_PACKETS = 1024;

/** The keys of a name's flows, how many they are, and where the last starts. */
const noFlows = (): { words: number[]; count: number; lastAt: number } => ({ words: [], count: 0, lastAt: 0 });

/** What is kept about a conversation that has a payload. */
interface Kept {
  lastPacket: number;
  isInTunnel: boolean;
}

/** Collects the names of consecutive runs, by following the conversations in those alone. */
export class NameSegmentBuilder implements Segmenter<NameSegment> {
  readonly #tracker: Tracker<Notes<Kept>>;
  #byName = new Map([["", noFlows()]]);
  #hidden: Pick<Hidden, "late" | "begun" | "opened"> = { late: [], begun: [], opened: [] };
  #blocks: { from: number; end: number } | undefined;
  #runCount = 0;
  #nameCount = 0;
  #endPacket = 0;

  constructor() {
    const driver = nameDriver<Kept>(({ key }, { names, answers = [] }) => {
      for (const name of names) this.#noteAgain(name, key);
      for (const name of answers) this.#noteAgain(name, key);
    }, { readsAnswers: true });
    this.#tracker = new Tracker(undefined, {
      ...driver,
      packet: (conversation, segment) => {
        driver.packet(conversation, segment);
        if (segment.length === 0) return;
        const kept = notesOf(conversation).listener ??= { lastPacket: 0, isInTunnel: false };
        kept.lastPacket = segment.packet;
        kept.isInTunnel ||= this.#tracker.isInTunnel;
      },
      end: (conversation) => this.#end(conversation),
    }, { deep: true });
  }

  get full(): boolean {
    return this.#runCount >= MOST_RUNS || this.#nameCount >= MOST_NAMES || this.#tracker.flowCount >= MOST_FLOWS;
  }

  get empty(): boolean {
    return this.#blocks === undefined;
  }

  add(run: Run): void {
    this.#blocks = { from: this.#blocks?.from ?? run.start.block, end: run.end.block };
    this.#runCount++;
    this.#endPacket = run.end.packet;
    this.#tracker.add(run);
  }

  finish(): NameSegment {
    const tracker = this.#tracker, { from, end } = this.#blocks!;
    tracker.endAll();
    // Their first fragments may be in another segment. A query reads all fragments, and counts these itself.
    tracker.passedOver.takeLoneFragments();
    const hidden: Hidden = {
      ...this.#hidden,
      passedOver: tracker.passedOver.takeCounters(),
      tunnelCount: tracker.enteredCount,
    };
    const segment = {
      firstBlock: from,
      blockCount: end - from,
      ...encodeNames(this.#byName),
      hidden: JSON.stringify(hidden),
    };
    this.#byName = new Map([["", noFlows()]]);
    this.#hidden = { late: [], begun: [], opened: [] };
    this.#blocks = undefined;
    this.#runCount =
      this.#nameCount =
      tracker.enteredCount =
        0;
    return segment;
  }

  /** An answer repeats its question, so a flow that is the latest to have had a name is not noted twice. */
  #noteAgain(name: string, key: Int32Array): void {
    const flows = this.#byName.get(name);
    if (flows && isKeyAt(flows.words, flows.lastAt, key)) return;
    this.#note(name, key);
    this.#nameCount++;
  }

  #end(conversation: Conversation<Kept>): void {
    const { key, notes, isTcp, hasHandshake, end } = conversation, kept = notes?.listener;
    const { cutCount, isMidstream, hasUnknownVersion, hasDifferingBytes } = hiddenIn(conversation);
    const isUnsure = cutCount > 0 || hasUnknownVersion || hasDifferingBytes || !isAtRest(conversation, 0) ||
      !isAtRest(conversation, 1);
    if (isUnsure && key[Key.KIND]! & Kind.HAS_PORTS) this.#note("", key);
    if (isMidstream) this.#hidden.late.push(kept?.isInTunnel ? [...key, 1] : [...key]);
    if (end !== "open" && (kept?.lastPacket ?? -Infinity) < this.#endPacket - STRAGGLING_PACKETS) return;
    if (notes?.hasMessage) this.#hidden.begun.push(markOf(key));
    else if (isTcp && hasHandshake) this.#hidden.opened.push(markOf(key));
  }

  #note(name: string, key: Int32Array): void {
    let flows = this.#byName.get(name);
    if (!flows) this.#byName.set(name, flows = noFlows());
    flows.count++;
    flows.lastAt = flows.words.length;
    pushKey(flows.words, key);
  }
}
