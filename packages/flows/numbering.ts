/**
 * Tells the flow of each packet in one pass, without an index. It is an entry of its own, since it needs little else.
 *
 * @module
 */
import type { PacketFields, Run } from "@capseek/codec";
import { addressWords, DeepHeaders, describeKey, dissect, Key, Kind, orient } from "@capseek/dissect";
import { Datagrams } from "./datagrams.ts";
import { goesDeeper } from "./passed_over.ts";

/** Numbers two-way flows from 1, in the order in which their first packets are shown to it. */
export class FlowNumbering {
  readonly #deep: boolean;
  readonly #numbers = new Map<string, number>();
  readonly #labels = ["no-flow"];
  readonly #key = new Int32Array(Key.WORDS);
  readonly #oriented = new Int32Array(Key.WORDS);
  readonly #characters = new Uint16Array(this.#oriented.buffer);
  readonly #headers = new DeepHeaders();
  /** For each run, the innermost keys of its later fragments by packet number, where their first has been seen. */
  readonly #fragments = new WeakMap<Run, Map<number, Int32Array>>();
  #found = new Map<number, Int32Array>();
  readonly #datagrams = new Datagrams(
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
    // The words that a key does not use hold what an earlier packet left there.
    const oriented = this.#oriented.fill(0);
    oriented[Key.KIND] = key[Key.KIND]!;
    if (key[Key.KIND]! & Kind.HAS_PORTS) oriented[Key.PORTS] = key[Key.PORTS]!;
    for (let word = addressWords(key) - 1; word >= 0; word--) {
      oriented[Key.SOURCE + word] = key[Key.SOURCE + word]!;
      oriented[Key.DESTINATION + word] = key[Key.DESTINATION + word]!;
    }
    orient(oriented);
    const identity: string = Reflect.apply(String.fromCharCode, undefined, this.#characters);
    let number = this.#numbers.get(identity);
    if (number === undefined) {
      const { protocol, source, sourcePort, destination, destinationPort } = describeKey(key);
      const label = [protocol, source, sourcePort, destination, destinationPort].filter((it) => it !== null).join("_");
      this.#numbers.set(identity, number = this.#labels.push(label) - 1);
    }
    return number;
  }

  /** A flow's protocol and ends as text, the sender of its first packet first. */
  labelOf(number: number): string {
    return this.#labels[number]!;
  }

  #innermost({ run, view, dataAt, capturedLength, interface: { linkType } }: PacketFields, index: number): Int32Array {
    const headers = this.#headers;
    headers.load(view, dataAt, dataAt + capturedLength, linkType);
    if (headers.fragmentCount > 0 && !this.#fragments.has(run)) {
      this.#fragments.set(run, this.#found = new Map());
      this.#datagrams.add(run);
    }
    return this.#fragments.get(run)?.get(run.packetNumberOf(index)) ?? headers.keys[headers.count - 1] ?? this.#key;
  }
}
