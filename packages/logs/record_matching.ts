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
const SLACK = { closed: 5, open: 300 };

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
  /** The flow's next use, if that comes so soon that a patient sensor takes the two for one. */
  sequel?: Use;
}

/** Adds a segment to the uses of its conversation. */
export function addToUses(uses: Use[], { id, isTcp }: ConversationState, { packet, timeHigh, timeLow }: Segment): void {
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

/** The uses of one flow or group of flows, ready to be asked for many records. */
export class UseFinder {
  readonly #all: readonly Use[];
  readonly #untimed: readonly Use[];
  /** By their start, each with the latest end so far. */
  readonly #timed: readonly Use[];
  readonly #reach: number[] = [];

  constructor(uses: readonly Use[]) {
    this.#all = uses;
    this.#untimed = uses.filter(({ from, to }) => from > to);
    this.#timed = uses.filter(({ from, to }) => from <= to).sort((a, b) => a.from - b.from);
    for (const { to } of this.#timed) this.#reach.push(Math.max(to, this.#reach.at(-1) ?? to));
  }

  /** The uses that a record speaks of, and how many seconds from its time they are. If there are none, that of the nearest. */
  find(record: LogRecord): { uses: readonly Use[]; seconds: number } {
    const { at, from, to } = record, timed = this.#timed;
    if (Number.isNaN(at) || timed.length === 0) {
      return { uses: Number.isNaN(at) ? this.#all : this.#untimed, seconds: 0 };
    }
    const after = partitionPoint(0, timed.length, (at) => !(timed[at]!.from > to + SLACK.open));
    let first = after;
    while (first > 0 && this.#reach[first - 1]! >= from - SLACK.open) first--;
    const near = timed.slice(first, after).filter((use) =>
      to >= use.from - use.slackBefore && from <= use.to + use.slackAfter
    );
    const among = near.length > 0 ? near : timed.slice(Math.max(0, first - 1), after + 1);
    const best = among.reduce((a, b) =>
      (distance(b, from, to) - distance(a, from, to) || distance(b, at, at) - distance(a, at, at)) < 0 ? b : a
    );
    // A sensor that waits longer than `IDLE_SECONDS` writes one record for several uses. A group means all that are near.
    const spanned = record.isGroup
      ? near
      : near.filter((use) =>
        use.isTcp ? record.isCoarse && distance(use, at, at + 1) === 0 : distance(use, from, to) === 0
      );
    return { uses: spanned.length > 0 ? spanned : near.length > 0 ? [best] : [], seconds: distance(best, at, at) };
  }
}
