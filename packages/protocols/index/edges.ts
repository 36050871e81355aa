/**
 * A segment of the name index is made from its own packets alone, so it cannot know how a conversation stood where it
 * begins. It therefore notes each _edge_: a flow that comes from before it, or goes on after it. A query joins the edges
 * of consecutive segments. Where a flow's do not fit together, the query reads that flow itself.
 *
 * An edge is 32-bit words: its key as `pushKey` has it, its flags, and for TCP each side's `from` and `to`.
 */
import { Key } from "@capseek/dissect";
import { FlowSet } from "@capseek/flows/internal";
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

const { UNSEEN, SILENT, AT_REST, DONE, UNFINISHED } = Standing;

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
} as const;

const { MUST_READ, HAS_START, HAS_END, SEEMS_LATE, IN_TUNNEL, HAS_SIDES } = EdgeFlag;
const STANDING_SHIFTS = [6, 9];

/** Data this far beyond a side's last may be of another connection. */
const FAR = 2 ** 24;

/** So many flows are remembered from one segment to the next. After that, all that come from before one are read. */
const MOST_OPEN = 2 ** 18;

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
  readonly sides: readonly SideEdge[];
}

/** How a side stands after a segment, given how it stood before; `undefined` if the two do not fit together. */
function joined(before: SideEdge | undefined, now: SideEdge, hasStart: boolean): SideEdge | undefined {
  if (before && now.standing === UNSEEN) return before;
  const isNew = !before || before.standing === UNSEEN || (before.standing === SILENT && !hasStart);
  if (isNew) return now.standing === UNFINISHED ? undefined : now;
  if (before.standing === DONE) {
    const reach = Math.min(FAR, before.to - before.from >>> 0), step = now.from - before.to | 0;
    const isSame = step <= FAR && step >= (now.standing === SILENT ? -FAR : -reach);
    return isSame
      ? { standing: DONE, from: before.to - reach | 0, to: (now.to - before.to | 0) > 0 ? now.to : before.to }
      : undefined;
  }
  // One number more than the data may be that of a FIN.
  if (now.standing === SILENT) return (now.to - before.to | 0) <= 1 ? before : undefined;
  return before.standing === AT_REST && now.from === before.to && now.standing !== UNFINISHED ? now : undefined;
}

/** Joins the edges of consecutive segments. */
export class EdgeJoiner {
  /** The flows that have to be read. */
  readonly flows: FlowSet = new FlowSet();
  /** The flows that may have begun before the capture, and a few of those that end soon, and so are cheap to read. */
  late: FlowSet | undefined;
  readonly shortLate: Int32Array[] = [];
  readonly #open = new Map<string, OpenFlow>();
  readonly #deep: boolean;
  #hasForgotten = false;

  /** Without `deep`, the flows in tunnels are left out. */
  constructor(deep: boolean) {
    this.#deep = deep;
  }

  /** Takes the edges of the next segment. */
  add(view: DataView): void {
    const key = new Int32Array(Key.WORDS);
    for (let at = 0; at < view.byteLength;) {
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
    const name = key.join(), before = this.#open.get(name), isContinued = !(flags & HAS_START);
    this.#open.delete(name);
    // A handshake without data may have been overtaken by what an earlier segment has.
    if (!isContinued && before?.hasStart === false && sides.every(({ standing }) => standing <= SILENT)) return false;
    if (isContinued && !before && this.#hasForgotten) return false;
    const hasStart = !isContinued || before?.hasStart === true;
    const after = sides.map((side, at) => joined(isContinued ? before?.sides[at] : undefined, side, hasStart));
    if (after.includes(undefined)) return false;
    if (flags & SEEMS_LATE && !hasStart) {
      (this.late ??= new FlowSet()).add(key);
      if (flags & HAS_END && this.shortLate.length < 4) this.shortLate.push(key.slice());
    }
    if (flags & HAS_END) return true;
    if (this.#open.size < MOST_OPEN) this.#open.set(name, { hasStart, sides: after as SideEdge[] });
    else this.#hasForgotten = true;
    return true;
  }
}
