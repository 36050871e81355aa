/**
 * A segment of the name index is made from its own packets alone, so it cannot know how a conversation stood where it
 * begins. It therefore notes each _edge_: a flow that comes from before it, or goes on after it. A query joins the edges
 * of consecutive segments. Where a flow's do not fit together, the query reads that flow itself.
 *
 * An edge is 32-bit words: its key as `pushKey` has it, its flags, and for TCP each side's `from` and `to`.
 */
import { viewOf } from "@capseek/codec";
import { Key } from "@capseek/dissect";
import { FlowSet } from "@capseek/flows/internal";
import { START_BYTES } from "../driver.ts";
import { pushKey, readKey } from "./segment.ts";

/** How a side stands at the end of a segment. */
export const Standing = {
  /** None of its sequence numbers was seen. */
  UNSEEN: 0,
  /** It sent no data. */
  SILENT: 1,
  /** What follows is read just as if the stream began there. */
  AT_REST: 2,
  /** It can have no more names. */
  DONE: 3,
  /** It is within a message, or lacks bytes. */
  UNFINISHED: 4,
} as const;

const { UNSEEN, SILENT, AT_REST, DONE } = Standing;

/** The low bits of an edge's flags. The standing of each side follows them, in three bits. */
export const EdgeFlag = {
  /** Only reading the flow tells its names, or what hides them. */
  MUST_READ: 1,
  /** Its handshake is in the segment. */
  HAS_START: 2,
  HAS_END: 4,
  /** By this segment alone, it began before the capture and hides its name. */
  SEEMS_LATE: 8,
  IN_TUNNEL: 16,
  HAS_SIDES: 32,
  /** It has a message of a sort that may have a name. */
  HAS_MESSAGE: 64,
} as const;

const { MUST_READ, HAS_START, HAS_END, SEEMS_LATE, IN_TUNNEL, HAS_SIDES, HAS_MESSAGE } = EdgeFlag;
const STANDING_SHIFTS = [8, 11];

/** Data this far beyond a side's last may be of another connection. */
const FAR = 2 ** 24;

/** At least so many of the latest flows are remembered from one segment to the next. */
const MOST_OPEN = 2 ** 17;

/** So many flows are tried first, to show that some began before the capture. */
const SAMPLE_SIZE = 4;

/** One side of an edge, with the sequence numbers of its first byte and of the one after its last. */
export interface SideEdge {
  readonly standing: number;
  readonly from: number;
  readonly to: number;
}

/** Adds an edge to a list of words. */
export function pushEdge(words: number[], key: Int32Array, flags: number, sides: readonly SideEdge[] = []): void {
  pushKey(words, key);
  words.push(sides.reduce((all, { standing }, at) => all | HAS_SIDES | standing << STANDING_SHIFTS[at]!, flags));
  for (const { from, to } of sides) words.push(from, to);
}

/** What is known of a flow at the end of the segments so far. */
interface OpenFlow {
  readonly hasStart: boolean;
  readonly hasMessage: boolean;
  readonly sides: readonly SideEdge[];
}

/** Whether the later segments have all of a flow's further names, whatever follows. */
function isDone({ sides }: OpenFlow): boolean {
  return sides.every(({ standing }) => standing === DONE || standing === UNSEEN);
}

/** How a side stands after a segment, given how it stood before; `undefined` if the two do not fit together. */
function joined(before: SideEdge | undefined, now: SideEdge, hasStart: boolean): SideEdge | undefined {
  if (before && now.standing === UNSEEN) return before;
  if (!before || before.standing === UNSEEN || (before.standing === SILENT && !hasStart)) return now;
  if (before.standing === DONE) {
    const reach = Math.min(FAR, before.to - before.from >>> 0), step = now.from - before.to | 0;
    // The first bytes of a stream without a handshake wait, and are compared with those that come again.
    const least = now.standing === SILENT ? -FAR : hasStart || reach > START_BYTES ? -reach : 0;
    if (step < least || step > FAR) return undefined;
    return { standing: DONE, from: before.to - reach | 0, to: (now.to - before.to | 0) > 0 ? now.to : before.to };
  }
  // One number more than the data may be that of a FIN.
  if (now.standing === SILENT) return (now.to - before.to | 0) <= 1 ? before : undefined;
  return before.standing === AT_REST && now.from === before.to ? now : undefined;
}

/** Joins the edges of consecutive segments. */
export class EdgeJoiner {
  /** The flows that have to be read. */
  readonly flows: FlowSet = new FlowSet();
  readonly #deep: boolean;
  /** The key of the edge at hand, and the same memory as the characters of a text. */
  readonly #key = new Int32Array(Key.WORDS);
  readonly #keyText = new Uint16Array(this.#key.buffer) as unknown as number[];
  #open = new Map<string, OpenFlow>();
  /** Those that are forgotten next. Once one that mattered has been, every flow that comes from nowhere is read. */
  #older = new Map<string, OpenFlow>();
  #hasForgotten = false;
  #late: FlowSet | undefined;
  /** The smallest of the late flows in the first segment that has any. They are cheap to read, and seldom wrong. */
  #sample: { key: Int32Array; size: number }[] = [];
  #isSampling = true;

  /** Without `deep`, the flows in tunnels are left out. */
  constructor(deep: boolean) {
    this.#deep = deep;
  }

  /** The flows that may have begun before the capture: first a few of them, and then all. */
  lateFlows(): FlowSet[] {
    if (!this.#late) return [];
    const few = new FlowSet();
    for (const { key } of this.#sample) few.add(key);
    return [few, this.#late];
  }

  /** Takes the edges of the next segment. */
  add(edges: Uint8Array): void {
    const key = this.#key, view = viewOf(edges);
    this.#isSampling = !this.#late;
    for (let at = 0; at < edges.length;) {
      at = readKey(view, at, key.fill(0)) + 4;
      const flags = view.getInt32(at - 4);
      const sides = (flags & HAS_SIDES ? STANDING_SHIFTS : []).map((shift) => {
        at += 8;
        return { standing: flags >> shift & 7, from: view.getInt32(at - 8), to: view.getInt32(at - 4) };
      });
      if (flags & IN_TUNNEL && !this.#deep) continue;
      if (flags & MUST_READ || !this.#join(key, flags, sides)) this.flows.add(key);
    }
  }

  /** Returns whether an edge fits what came before it. */
  #join(key: Int32Array, flags: number, sides: readonly SideEdge[]): boolean {
    const name = String.fromCharCode.apply(undefined, this.#keyText);
    let before = this.#open.get(name) ?? this.#older.get(name);
    if (before && !this.#open.delete(name)) this.#older.delete(name);
    if (flags & HAS_START) {
      // The earlier connection may yet go on, or be this one, whose handshake was overtaken.
      if (before && !(before.hasStart && isDone(before))) return false;
      before = undefined;
    } else if (!before && this.#hasForgotten && sides.length > 0) return false;
    const hasStart = before?.hasStart || (flags & HAS_START) !== 0;
    const hasMessage = before?.hasMessage || (flags & HAS_MESSAGE) !== 0;
    const after = before ? sides.map((side, at) => joined(before.sides[at], side, hasStart)) : sides;
    if (!after.every((side) => side !== undefined)) return false;
    if (flags & SEEMS_LATE && !hasMessage) {
      // With its start but no message, its hello or request may have been lost.
      if (hasStart) return false;
      this.#addLate(key, sides);
    }
    const flow = { hasStart, hasMessage, sides: after };
    if (!(flags & HAS_END && isDone(flow))) this.#remember(name, flow);
    return true;
  }

  #remember(name: string, flow: OpenFlow): void {
    if (this.#open.set(name, flow).size < MOST_OPEN) return;
    this.#hasForgotten ||= ![...this.#older.values()].every(isDone);
    [this.#older, this.#open] = [this.#open, new Map()];
  }

  #addLate(key: Int32Array, sides: readonly SideEdge[]): void {
    (this.#late ??= new FlowSet()).add(key);
    if (!this.#isSampling) return;
    const size = sides.length > 0 ? sides.reduce((sum, { from, to }) => sum + (to - from >>> 0), 0) : FAR;
    this.#sample = [...this.#sample, { key: key.slice(), size }].sort((a, b) => a.size - b.size).slice(0, SAMPLE_SIZE);
  }
}
