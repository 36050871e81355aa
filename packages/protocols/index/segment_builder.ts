import type { Run } from "@capseek/codec";
import type { Segmenter } from "@capseek/index";
import { Tracker } from "@capseek/streams/internal";
import { isAtRest, nameDriver } from "../driver.ts";
import { hiddenIn } from "../hidden.ts";
import { type Conversation, type Notes, notesOf } from "../notes.ts";
import { EdgeFlag, pushEdge, type SideEdge, Standing } from "./edges.ts";
import { encodeWords, isKeyAt, pushKey } from "./segment.ts";
import type { NameSegment } from "./tables.ts";

/** A segment ends at any of these limits, so memory does not depend on the capture. */
const MOST_RUNS = 1024;
const MOST_FLOWS = 2 ** 15;
const MOST_NAMES = 2 ** 16;

/** What is kept about a conversation. */
interface Kept {
  /** The name that was noted last. Most connections repeat one. */
  name?: string;
  tunnelPackets?: number;
}

/** A name's flows as they are stored, and where the last starts. */
const noFlows = (): { words: number[]; lastAt: number } => ({ words: [0], lastAt: 0 });

/** How a side of a TCP connection stands before its last bytes are given. */
function edgeOf(conversation: Conversation, at: number): SideEdge {
  const side = conversation.sides[at]!, { stream } = side;
  if (!side.isNumbered) return { standing: Standing.UNSEEN, from: 0, to: 0 };
  const isWhole = side.missingBytes === 0 && !stream?.hasLeftOver && stream?.reassembler.position === side.end;
  const standing = side.isIgnored
    ? Standing.DONE
    : !side.hasData
    ? Standing.SILENT
    : isWhole && isAtRest(conversation, at)
    ? Standing.AT_REST
    : Standing.UNFINISHED;
  return { standing, from: side.sequenceOf(side.start), to: side.sequenceOf(side.end) };
}

/** Collects the names of consecutive runs, by following the conversations in those alone. */
export class NameSegmentBuilder implements Segmenter<NameSegment> {
  readonly #tracker: Tracker<Notes<Kept>>;
  #byName = new Map([["", noFlows()]]);
  #edges: number[] = [];
  /** Those of the conversation that is ending. */
  #sides: SideEdge[] | undefined;
  #blocks: { from: number; end: number } | undefined;
  #runCount = 0;
  #nameCount = 0;

  constructor() {
    const driver = nameDriver<Kept>((conversation, { names, answers = [] }) => {
      for (const name of names) this.#note(name, conversation);
      for (const name of answers) this.#note(name, conversation);
    }, { readsAnswers: true });
    this.#tracker = new Tracker<Notes<Kept>>(undefined, {
      ...driver,
      packet: (conversation, segment) => {
        if (this.#tracker.isInTunnel) {
          const kept = notesOf(conversation).listener ??= {};
          kept.tunnelPackets = (kept.tunnelPackets ?? 0) + 1;
        }
        // Its fragments may be shared with another segment.
        if (segment.isCutByLoss) pushEdge(this.#edges, conversation.key, EdgeFlag.MUST_READ);
        // It may repeat the bytes of an earlier segment, and would then be read by itself.
        if (!conversation.hasHandshake) segment.isResent = true;
        driver.packet(conversation, segment);
      },
      data(conversation, data) {
        // Without the handshake, which an earlier segment may have, the peer is not known to be the server.
        const peer = conversation.sides[1 - data.side]!, { isIgnored } = peer, done = driver.data(conversation, data);
        if (!conversation.hasHandshake) peer.isIgnored = isIgnored;
        return done;
      },
      beforeEnd: (conversation) => this.#beforeEnd(conversation),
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
    this.#tracker.add(run);
  }

  finish(): NameSegment {
    const { from, end } = this.#blocks!;
    this.#tracker.endAll();
    const segment = {
      firstBlock: from,
      blockCount: end - from,
      names: [...this.#byName.keys()].join("\n"),
      flows: encodeWords(Array.from(this.#byName.values(), ({ words }) => words)),
      edges: encodeWords([this.#edges]),
    };
    this.#byName = new Map([["", noFlows()]]);
    this.#edges = [];
    this.#blocks = undefined;
    this.#runCount = this.#nameCount = 0;
    return segment;
  }

  #note(name: string, conversation: Conversation<Kept>): void {
    const { key, isTcp, notes } = conversation;
    if (notes?.listener?.name === name) return;
    if (isTcp) (notesOf(conversation).listener ??= {}).name = name;
    let flows = this.#byName.get(name);
    if (!flows) this.#byName.set(name, flows = noFlows());
    // An answer of DNS repeats its question.
    else if (flows.lastAt > 0 && isKeyAt(flows.words, flows.lastAt, key)) return;
    flows.words[0]!++;
    flows.lastAt = flows.words.length;
    pushKey(flows.words, key);
    this.#nameCount++;
  }

  /** A connection that lies wholly within the segment needs no edge. */
  #beforeEnd(conversation: Conversation<Kept>): void {
    this.#sides = undefined;
    if (!conversation.isTcp) return;
    const { sides, hasHandshake, hasBothFins, end } = conversation;
    for (const side of sides) side.stream?.reassembler.begin(side.start);
    const isOver = sides.every((side) => side.isIgnored || (hasBothFins && side.missingBytes === 0));
    if (hasHandshake && end !== "open" && isOver) return;
    this.#sides = [edgeOf(conversation, 0), edgeOf(conversation, 1)];
  }

  #end(conversation: Conversation<Kept>): void {
    const { notes, key, isTcp, hasHandshake, end, packetCount } = conversation, sides = this.#sides;
    if (!notes && !sides && !isTcp) return;
    const { cutCount, hasUnknownVersion, hasDifferingBytes, isMidstream } = hiddenIn(conversation);
    const tunnelPackets = notes?.listener?.tunnelPackets ?? 0;
    // Packets in and outside of tunnels are one conversation only with `deep`.
    const isMixed = tunnelPackets > 0 && tunnelPackets < packetCount;
    const flags = (cutCount > 0 || hasUnknownVersion || hasDifferingBytes || isMixed ? EdgeFlag.MUST_READ : 0) |
      (isMidstream ? EdgeFlag.SEEMS_LATE : 0) | (notes?.hasMessage ? EdgeFlag.HAS_MESSAGE : 0);
    if (!sides && !(flags & (isTcp ? EdgeFlag.MUST_READ : ~0))) return;
    const place = (hasHandshake ? EdgeFlag.HAS_START : 0) | (end === "open" ? 0 : EdgeFlag.HAS_END) |
      (tunnelPackets === packetCount ? EdgeFlag.IN_TUNNEL : 0);
    pushEdge(this.#edges, key, flags | place, sides);
  }
}
