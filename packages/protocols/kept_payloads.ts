import { Key } from "@capseek/dissect";
import { Flag, type Segment, TCP, transportOf, USUAL_FLOWS } from "@capseek/streams/internal";
import { hasDnsPort } from "./analyzers/dns.ts";
import { mayStartRequest } from "./analyzers/http.ts";
import { typeAt } from "./analyzers/quic_packet.ts";
import { mayStartMessage } from "./analyzers/stream_message.ts";
import { startsRecord } from "./analyzers/tls.ts";

/** Payloads are kept for so many bytes around a SYN or a message's start. */
const KEPT_BYTES = 2 ** 15;

/** What is kept of a side: nothing, what is near its latest start, or all, since a request may start anywhere. */
const [NONE, NEAR_START, ALL] = [0, 1, 2];

/** A slot is these words: the hash of the side that has it, its rule, and the sequence number of its latest start. */
const [OWNER, RULE, START, WORDS] = [0, 1, 2, 3];

/** Chooses the payloads that must wait whole in a temporary file, because they may have a name in them. */
export class KeptPayloads {
  readonly #bits: number;
  readonly #slots: Int32Array;

  /** It remembers as many sides as the flows that are followed in memory have. */
  constructor(maxFlows = USUAL_FLOWS) {
    this.#bits = 33 - Math.clz32(maxFlows - 1);
    this.#slots = new Int32Array(WORDS << this.#bits);
  }

  /** Takes each segment in order, with the hash of its flow. */
  isWanted({ key, side, bytes, at, end, flags, sequence }: Segment, hash: number): boolean {
    if (hasDnsPort(key[Key.PORTS]!)) return true;
    if (transportOf(key) !== TCP) return typeAt(bytes, at, end) === "initial";
    const slots = this.#slots, owner = side === 0 ? hash : ~hash, slot = WORDS * (owner >>> 32 - this.#bits);
    if (at === end && !(flags & Flag.SYN)) return false;
    // A side that another has pushed out of its slot may be in the middle of a message.
    let rule = slots[slot + OWNER] === owner ? slots[slot + RULE]! : ALL;
    if (flags & Flag.SYN) rule = flags & Flag.ACK ? NONE : NEAR_START;
    const isStart = at < end && mayStartMessage(bytes, at, end);
    if (isStart && startsRecord(bytes, at, end)) rule = NEAR_START;
    else if (isStart) rule = mayStartRequest(bytes, at, end) ? ALL : rule || NEAR_START;
    if (isStart || flags & Flag.SYN) slots[slot + START] = sequence;
    slots[slot + OWNER] = owner;
    slots[slot + RULE] = rule;
    return rule === ALL || (rule === NEAR_START && Math.abs(sequence - slots[slot + START]! | 0) < KEPT_BYTES);
  }
}
