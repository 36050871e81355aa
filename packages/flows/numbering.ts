/**
 * Tells the flow of each packet in one pass, without an index. It is an entry of its own, since it needs little else.
 *
 * @module
 */
import type { PacketFields, Run } from "@capseek/codec";
import { DeepHeaders, describeKey, dissect, Key, orient, sameKey } from "@capseek/dissect";
import { FirstFragments } from "./first_fragments.ts";
import { hashOf } from "./key_hash.ts";
import { goesDeeper } from "./select/passed_over.ts";

/** A flow's row is its oriented key, and then whether its first packet went the other way. */
const REVERSED = Key.WORDS;
const ROW_WORDS = Key.WORDS + 1;
const FIRST_ROWS = 64;

/** Numbers two-way flows from 1, in the order in which their first packets are shown to it. */
export class FlowNumbering {
  readonly #deep: boolean;
  /** A row for each flow, and a hash table of their numbers. A `Map` would take several times the memory. */
  #rows = new Int32Array(FIRST_ROWS * ROW_WORDS);
  #slots = new Int32Array(FIRST_ROWS * 2);
  #count = 0;
  readonly #seed = Math.random() * 2 ** 32 | 0;
  readonly #key = new Int32Array(Key.WORDS);
  readonly #headers = new DeepHeaders();
  /** For each run, the innermost keys of its later fragments by packet number, where their first has been seen. */
  readonly #fragments = new WeakMap<Run, Map<number, Int32Array>>();
  #found = new Map<number, Int32Array>();
  readonly #firsts = new FirstFragments(
    ({ keys, count }) => keys[count - 1]!.slice(),
    (packet, first) => void (first && this.#found.set(packet, first.value)),
  );

  /** With `deep`, a flow is that of the innermost header, and a later fragment belongs where its first does. */
  constructor(deep = false) {
    this.#deep = deep;
  }

  /** The flow of the packet that is block `index` of its run; 0 if it has none. */
  numberOf(fields: PacketFields, index: number): number {
    const { view, dataAt, capturedLength, interface: { linkType } } = fields.load(index);
    const outcome = dissect(view, dataAt, dataAt + capturedLength, linkType, this.#key);
    const key = this.#deep && goesDeeper(outcome) ? this.#innermost(fields, index) : this.#key;
    if (key[Key.KIND] === 0) return 0;
    const reversed = orient(key);
    const slot = this.#slotOf(key, 0);
    return this.#slots[slot] || this.#add(key, reversed, slot);
  }

  /** A flow's protocol and ends as text, the sender of its first packet first. */
  labelOf(number: number): string {
    if (number === 0) return "no-flow";
    const at = number * ROW_WORDS;
    return labelOfKey(this.#rows.subarray(at), this.#rows[at + REVERSED] === 1);
  }

  /** The slot that has the flow of the key at `at`, or the free one where it belongs. */
  #slotOf(keys: Int32Array, at: number): number {
    const key = at === 0 ? keys : keys.subarray(at);
    const slots = this.#slots;
    let slot = hashOf(key, 0, this.#seed) & slots.length - 1;
    while (slots[slot] !== 0 && !sameKey(key, this.#rows, slots[slot]! * ROW_WORDS)) slot = slot + 1 & slots.length - 1;
    return slot;
  }

  #add(key: Int32Array, reversed: boolean, slot: number): number {
    const number = this.#slots[slot] = ++this.#count;
    this.#rows.set(key, number * ROW_WORDS);
    this.#rows[number * ROW_WORDS + REVERSED] = +reversed;
    if ((number + 1) * ROW_WORDS < this.#rows.length) return number;
    const rows = new Int32Array(this.#rows.length * 2);
    rows.set(this.#rows);
    this.#rows = rows;
    this.#slots = new Int32Array(this.#slots.length * 2);
    for (let flow = 1; flow <= number; flow++) this.#slots[this.#slotOf(rows, flow * ROW_WORDS)] = flow;
    return number;
  }

  #innermost({ run, view, dataAt, capturedLength, interface: { linkType } }: PacketFields, index: number): Int32Array {
    const headers = this.#headers;
    headers.load(view, dataAt, dataAt + capturedLength, linkType);
    if (headers.fragmentCount > 0 && !this.#fragments.has(run)) {
      this.#fragments.set(run, this.#found = new Map());
      this.#firsts.add(run);
    }
    // Several fragments share one key, which the caller turns round.
    return this.#fragments.get(run)?.get(run.packetNumberOf(index))?.slice() ?? headers.keys[headers.count - 1] ??
      this.#key;
  }
}

/** A key's protocol and ends as text for a file's name, the source first unless `reversed`. */
export function labelOfKey(key: Int32Array, reversed = false): string {
  const { protocol, source, sourcePort, destination, destinationPort } = describeKey(key);
  const ends = [[source, sourcePort], [destination, destinationPort]];
  if (reversed) ends.reverse();
  return [protocol, ...ends.flat()].filter((it) => it !== null).join("_");
}
