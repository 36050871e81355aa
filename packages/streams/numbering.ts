/**
 * Tells the conversation of each packet, for a split. It is an entry of its own, since it needs little else.
 *
 * @module
 */
import type { PacketFields } from "@capseek/codec";
import { dissect, Key, reverse } from "@capseek/dissect";
import { labelOfKey } from "@capseek/flows/numbering";
import { EventLoopYielder } from "@capseek/handlers";
import { Spill } from "@capseek/handlers/spill";
import { type MatchQuery, PacketSet, type Reader, selectsBeyond } from "@capseek/reader";
import { preselect } from "./select/preselect.ts";
import { Tracker } from "./tracking/tracker.ts";

/** A record is two doubles: a packet's number and its conversation's ID. This many are sorted at a time. */
const RECORDS = 2 ** 16;
const RECORD_BYTES = 16;

/** A conversation's row is its key, with the client as the source, and then its number once it has one. */
const [NUMBER, ROW_WORDS] = [Key.WORDS, Key.WORDS + 1];
const PAGE_ROWS = 4096;

/**
 * Numbers conversations from 1, in the order in which their packets are shown to it. It keeps a row for each part of
 * the split, and what it knows of each packet waits in a temporary file.
 */
export class ConversationNumbering {
  /** The selected packets; `undefined` for all. */
  packets: PacketSet | undefined;
  readonly #records = new Float64Array(2 * RECORDS);
  #count = 0;
  readonly #spill = new Spill(new Uint8Array(this.#records.buffer), {
    headBytes: RECORD_BYTES,
    lengthAt: () => RECORD_BYTES,
    keyAt: (at) => this.#records[at >> 3]!,
    compare: () => 0,
  });
  #hasRecord = false;
  /** A row for each conversation that has a selected packet, by its ID. */
  readonly #pages: Int32Array[] = [];
  readonly #key = new Int32Array(Key.WORDS);
  readonly #idOfNumber: number[] = [0];

  /** Follows the conversations of a selection's packets through the whole capture, which must be able to seek. */
  async follow(reader: Reader, query: MatchQuery, deep?: boolean): Promise<void> {
    const { signal } = query;
    // If the selection fails, no packet counts as selected.
    this.packets = new PacketSet();
    let preselected = selectsBeyond(query) ? await preselect(reader, query, true) : undefined;
    this.packets = preselected?.packets;
    if (preselected?.packets.isEmpty) return;
    if (preselected && deep && !query.deep) {
      preselected = await preselect(reader, { among: preselected.packets, deep, signal });
    }
    let idCount = 0;
    const tracker = new Tracker<number>(reader, {
      packet: (conversation, { packet }) => {
        if (preselected?.packets.has(packet) === false) return;
        if (this.#count === RECORDS) this.#writeRun();
        this.#records[2 * this.#count] = packet;
        this.#records[2 * this.#count++ + 1] = conversation.notes ??= idCount++;
      },
      end: ({ notes: id, client, key }) => {
        if (id === undefined) return;
        const row = this.#rowOf(id);
        row.set(key);
        if (client === 1) reverse(row);
      },
    }, { deep, signal, flows: preselected?.flows });
    try {
      await tracker.run();
    } finally {
      // What came before damage is still of use to a split of a stream.
      this.#writeRun();
      const eventLoop = new EventLoopYielder(signal);
      await this.#spill.merge(() => eventLoop.yieldIfDue());
      this.#hasRecord = this.#spill.next();
    }
  }

  /**
   * The conversation of the packet that is block `index` of its run; 0 if it has none, and `undefined` if the capture
   * has gained the packet since it was followed. Packets must be asked for in their order.
   */
  numberOf(fields: PacketFields, index: number): number | undefined {
    const spill = this.#spill, records = this.#records, packet = fields.run.packetNumberOf(index);
    while (this.#hasRecord && records[spill.at >> 3]! < packet) this.#hasRecord = spill.next();
    if (this.#hasRecord) {
      if (records[spill.at >> 3] !== packet) return 0;
      const id = records[(spill.at >> 3) + 1]!;
      return this.#rowOf(id)[NUMBER] ||= this.#idOfNumber.push(id) - 1;
    }
    if (this.packets) return 0;
    const { view, dataAt, capturedLength, interface: { linkType } } = fields.load(index);
    dissect(view, dataAt, dataAt + capturedLength, linkType, this.#key);
    return this.#key[Key.KIND] === 0 ? 0 : undefined;
  }

  /** A conversation's protocol and ends as text, the client first. */
  labelOf(number: number, keyOf = (key: Int32Array): Int32Array => key): string {
    return number === 0 ? "no-conversation" : labelOfKey(keyOf(this.#rowOf(this.#idOfNumber[number]!)));
  }

  /** Frees the temporary file. Labels can still be asked for. */
  close(): void {
    this.#spill.close();
  }

  #rowOf(id: number): Int32Array {
    const page = this.#pages[Math.floor(id / PAGE_ROWS)] ??= new Int32Array(PAGE_ROWS * ROW_WORDS);
    return page.subarray(id % PAGE_ROWS * ROW_WORDS, (id % PAGE_ROWS + 1) * ROW_WORDS);
  }

  /** Fragments are told of late, so the records need sorting. */
  #writeRun(): void {
    const records = this.#records, sorted = new Float64Array(2 * this.#count);
    const order = Array.from({ length: this.#count }, (_, at) => 2 * at).sort((a, b) => records[a]! - records[b]!);
    for (let at = 0; at < order.length; at++) {
      sorted[2 * at] = records[order[at]!]!;
      sorted[2 * at + 1] = records[order[at]! + 1]!;
    }
    this.#spill.append(new Uint8Array(sorted.buffer));
    this.#spill.endRun();
    this.#count = 0;
  }
}
