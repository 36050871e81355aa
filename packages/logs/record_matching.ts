import { partitionPoint } from "@capseek/codec";
import { TIME_BASE } from "@capseek/tables";
import type { Range } from "@capseek/reader";
import type { ConversationState, Segment } from "@capseek/streams/internal";
import type { LogRecord } from "./record.ts";

/** A flow without connections is used anew after so many seconds of silence, which is when Zeek logs a new record. */
const IDLE_SECONDS = 60;

/**
 * How many seconds a record may lie from its packets. Beside a SYN or a close, only clocks can differ. Where the capture
 * lacks that end, the conversation may have gone on for as long as sensors keep an idle one.
 */
export const SLACK = { closed: 5, open: 300 };

/** A sensor gives up on a flow after a silence of so many seconds. Suricata's defaults are from 30 to 600. */
export const TIMEOUT = { least: 25, most: 7200 };

/** One use of a flow: a TCP connection, or packets of another protocol without a long silence. */
export interface Use {
  /** That of its conversation. */
  readonly id: number;
  readonly isTcp: boolean;
  readonly packets: { -readonly [End in keyof Range]: number };
  /** In seconds since 1970; infinite, the wrong way round, without a time. */
  from: number;
  to: number;
  slackBefore: number;
  slackAfter: number;
  /** The IDs in its packets' tags, if a record has asked for one. */
  vlans?: Set<number>;
  /** The flow's next use, if that comes so soon that a patient sensor takes the two for one. */
  sequel?: Use;
}

/** Adds a segment to the uses of its conversation. */
export function addToUses(uses: Use[], { id, isTcp }: ConversationState, segment: Segment): void {
  const { packet, timeHigh, timeLow, vlans } = segment;
  const seconds = (timeHigh * TIME_BASE + timeLow) / 1e9, isTimed = seconds !== Infinity;
  let use = uses.at(-1);
  if (
    !use ||
    (!isTcp && isTimed && use.from <= use.to && (seconds > use.to + IDLE_SECONDS || seconds < use.from - IDLE_SECONDS))
  ) {
    const slack = { slackBefore: IDLE_SECONDS, slackAfter: IDLE_SECONDS };
    const next = { id, isTcp, packets: { from: packet, to: packet }, from: Infinity, to: -Infinity, ...slack };
    if (use && seconds > use.to && seconds <= use.to + SLACK.open) use.sequel = next;
    uses.push(use = next);
  }
  for (const vlan of vlans) (use.vlans ??= new Set()).add(vlan);
  if (packet < use.packets.from) use.packets.from = packet;
  if (packet > use.packets.to) use.packets.to = packet;
  if (isTimed && seconds < use.from) use.from = seconds;
  if (isTimed && seconds > use.to) use.to = seconds;
}

/** Notes which ends of a TCP connection were captured. */
export function endUse(use: Use, { hasHandshake, end }: ConversationState): void {
  use.slackBefore = hasHandshake ? SLACK.closed : SLACK.open;
  use.slackAfter = end === "open" ? SLACK.open : SLACK.closed;
}

function distance({ from, to }: Pick<Use, "from" | "to">, earliest: number, latest: number): number {
  return Math.max(0, from - latest, earliest - to);
}

/** Uses that have the same slack. Finding the nearest takes a binary search, however many overlap. */
class Timeline {
  /** By their start. */
  readonly #uses: readonly Use[];
  /** For each, the one that ends last among it and those before. */
  readonly #reach: Use[] = [];
  /** The stretches of time whose uses are all chosen. */
  readonly #wanted: { from: number; to: number }[] = [];

  constructor(uses: Use[]) {
    this.#uses = uses.sort((a, b) => a.from - b.from);
    for (const use of uses) {
      this.#reach.push(use.to > (this.#reach.at(-1)?.to ?? -Infinity) ? use : this.#reach.at(-1)!);
    }
  }

  /** The uses that come nearest to a time from either side. */
  around(time: number): Use[] {
    const uses = this.#uses, after = partitionPoint(0, uses.length, (at) => uses[at]!.from <= time);
    return [uses[after - 1], this.#reach[after - 1], uses[after]].filter((use) => use !== undefined);
  }

  /** Chooses those that overlap a stretch of time, or with `hasSlack` those that come near it. */
  want(from: number, to: number, hasSlack: boolean): void {
    const { slackBefore, slackAfter } = this.#uses[0]!;
    this.#wanted.push(hasSlack ? { from: from - slackAfter, to: to + slackBefore } : { from, to });
  }

  *chosen(): Generator<Use, void> {
    const wanted = this.#wanted.sort((a, b) => a.from - b.from);
    let reach = -Infinity;
    const reaches = wanted.map(({ to }) => reach = Math.max(reach, to));
    for (const use of this.#uses) {
      if (reaches[partitionPoint(0, wanted.length, (at) => wanted[at]!.from <= use.to) - 1]! >= use.from) yield use;
    }
  }
}

/** What a record finds among the uses of a flow. */
export interface Match {
  /** How far the nearest use is from its time. */
  readonly seconds: number;
  /** That use, if it is near enough. */
  readonly use: Use | undefined;
}

/** The uses of one flow or group of flows, ready to be asked for many records. */
export class UseFinder {
  readonly uses: readonly Use[];
  readonly #timelines: Timeline[];
  readonly #chosen = new Set<Use>();
  #takesAll = false;

  constructor(uses: readonly Use[]) {
    const bySlack = new Map<string, Use[]>();
    for (const use of uses.filter(({ from, to }) => from <= to)) {
      const slack = `${use.slackBefore} ${use.slackAfter}`;
      if (!bySlack.get(slack)?.push(use)) bySlack.set(slack, [use]);
    }
    this.uses = uses;
    this.#timelines = [...bySlack.values()].map((alike) => new Timeline(alike));
  }

  find({ from, to, isAtTimeout }: LogRecord): Match {
    if (Number.isNaN(from) || this.#timelines.length === 0) return { seconds: 0, use: this.uses[0] };
    const among = this.#around(from).sort((a, b) =>
      distance(a, from, to) - distance(b, from, to) || distance(a, from, from) - distance(b, from, from)
    );
    // A sensor that is shut down stamps its last events with their flows' last packets.
    const silent = isAtTimeout && !among.some((use) => Math.abs(use.to - from) < 1e-3) && this.#silentAt(from);
    const use = silent || among.find((use) => to >= use.from - use.slackBefore && from <= use.to + use.slackAfter);
    return { seconds: distance(use ?? among[0]!, from, from), use };
  }

  /** Chooses all that a record speaks of, given the use that it has found. */
  take({ from, to, isGroup, isCoarse, isAtTimeout }: LogRecord, use: Use): void {
    this.#chosen.add(use);
    if (Number.isNaN(from) || this.#timelines.length === 0) this.#takesAll = true;
    // A sensor that waits longer than `IDLE_SECONDS` writes one record for several uses. A group means all that are near.
    else if (!isAtTimeout && (isGroup || isCoarse || !use.isTcp)) {
      for (const timeline of this.#timelines) timeline.want(from, isCoarse ? to + 1 - 1e-6 : to, isGroup);
    }
  }

  chosen(): readonly Use[] {
    return this.#takesAll ? this.uses : [...this.#chosen, ...this.#timelines.flatMap((it) => [...it.chosen()])];
  }

  #around(time: number): Use[] {
    return this.#timelines.flatMap((timeline) => timeline.around(time));
  }

  /** The use that has most lately been silent for long enough to time out. */
  #silentAt(time: number): Use | undefined {
    const latest = time - TIMEOUT.least,
      [running] = this.#around(latest).filter((use) => distance(use, latest, latest) === 0);
    return this.#around(running ? running.from - 1e-6 : latest)
      .filter(({ to }) => to <= latest && to >= time - TIMEOUT.most).sort((a, b) => b.to - a.to)[0];
  }
}
