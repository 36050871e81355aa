import type { Run } from "@capseek/codec";
import { Key, Kind } from "@capseek/dissect";
import type { Segmenter } from "@capseek/index";
import { type ConversationState, type Segment, Tracker } from "@capseek/streams/internal";
import { dnsDatagramOf, markStart, NameReader, type Reading } from "../name_reader.ts";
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
class Notes {
  /** Most conversations have one name, and so need no set. */
  firstName: string | undefined = undefined;
  otherNames: Set<string> | undefined = undefined;
  lastPacket = 0;
  isInTunnel = false;
}

/** Collects the names of consecutive runs, by following the conversations in those alone. */
export class NameSegmentBuilder implements Segmenter<NameSegment> {
  readonly #tracker: Tracker<Reading<Notes>>;
  #byName = new Map([["", noFlows()]]);
  #hidden: Pick<Hidden, "late" | "begun" | "opened"> = { late: [], begun: [], opened: [] };
  #blocks: { from: number; end: number } | undefined;
  #runCount = 0;
  #nameCount = 0;
  #endPacket = 0;

  constructor() {
    const reader = new NameReader<Notes>(({ own }, { names, answers = [] }) => {
      const notes = own!.own ??= new Notes();
      for (const name of names) this.#remember(name, notes);
      for (const name of answers) this.#remember(name, notes);
    }, { readsBodies: true });
    this.#tracker = new Tracker(undefined, {
      edge: 0,
      takesAlone: (segment) => this.#addDatagram(segment),
      inspect: markStart,
      isQuiet: (conversation) => reader.isQuiet(conversation),
      add: (conversation, segment, position) => {
        reader.add(conversation, segment, position);
        if (!conversation.own) return;
        const notes = conversation.own.own ??= new Notes();
        notes.lastPacket = segment.packet;
        notes.isInTunnel ||= this.#tracker.isInTunnel;
      },
      end: (conversation, key) => this.#end(conversation, key, reader.finish(conversation)),
    }, { deep: true, capacity: 4 * MOST_FLOWS });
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
    tracker.endHeld();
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

  /** Notes the names of a datagram of DNS, and returns whether the segment is one. */
  #addDatagram(segment: Segment): boolean {
    const message = dnsDatagramOf(segment);
    if (!message) return message === null;
    for (const name of message.names) this.#noteAgain(name, segment.key);
    for (const name of message.answers ?? []) this.#noteAgain(name, segment.key);
    if (message.end === undefined) this.#noteAgain("", segment.key);
    return true;
  }

  /** An answer repeats its question, so a flow that is the latest to have had a name is not noted twice. */
  #noteAgain(name: string, key: Int32Array): void {
    const flows = this.#byName.get(name);
    if (flows && isKeyAt(flows.words, flows.lastAt, key)) return;
    this.#note(name, key);
    this.#nameCount++;
  }

  #end(
    { own, isTcp, isClientKnown, end }: ConversationState<Reading<Notes>>,
    key: Int32Array,
    { isLate, isUnsure }: { isLate: boolean; isUnsure: boolean },
  ): void {
    if (own?.own?.firstName !== undefined) this.#note(own.own.firstName, key);
    for (const name of own?.own?.otherNames ?? []) this.#note(name, key);
    if (isUnsure && key[Key.KIND]! & Kind.HAS_PORTS) this.#note("", key);
    if (isLate) this.#hidden.late.push(own!.own!.isInTunnel ? [...key, 1] : [...key]);
    if (end !== "open" && (own?.own?.lastPacket ?? -Infinity) < this.#endPacket - STRAGGLING_PACKETS) return;
    if (isTcp ? own?.hasMessage : own?.quic?.hasAttempt) this.#hidden.begun.push(markOf(key));
    else if (isTcp && isClientKnown) this.#hidden.opened.push(markOf(key));
  }

  #remember(name: string, notes: Notes): void {
    if (name === notes.firstName || notes.otherNames?.has(name)) return;
    if (notes.firstName === undefined) notes.firstName = name;
    else (notes.otherNames ??= new Set()).add(name);
    this.#nameCount++;
  }

  #note(name: string, key: Int32Array): void {
    let flows = this.#byName.get(name);
    if (!flows) this.#byName.set(name, flows = noFlows());
    flows.count++;
    flows.lastAt = flows.words.length;
    pushKey(flows.words, key);
  }
}
