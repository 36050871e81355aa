import { ScratchFile } from "@capseek/handlers/spill";

const PAGE_WORDS = 2 ** 18;

/** Stands before a pair that does not follow from the last, and for the end of a page. */
const [WHOLE_PAIR, PAGE_END] = [-(2 ** 31), 1 - 2 ** 31];

/** A number of such a pair takes two words, of which the lower has so many values. */
const LOW = 2 ** 30;

/**
 * Which conversation each packet is in. All but the last megabyte of that waits in a temporary file. Most packets follow
 * the last, and take one word: the step from the last one's conversation to their own.
 */
export class Membership {
  readonly #page = new Int32Array(PAGE_WORDS);
  #used = 0;
  #packet = 0;
  #id = 0;
  #file: ScratchFile | undefined;
  #pageCount = 0;

  add(packet: number, id: number): void {
    const page = this.#page;
    if (this.#used + 6 > PAGE_WORDS) {
      page[this.#used] = PAGE_END;
      (this.#file ??= new ScratchFile()).append(new Uint8Array(page.buffer));
      this.#pageCount++;
      this.#used = 0;
    }
    if (packet === this.#packet + 1 && Math.abs(id - this.#id) < LOW) page[this.#used++] = id - this.#id;
    else {
      page[this.#used++] = WHOLE_PAIR;
      page[this.#used++] = packet / LOW;
      page[this.#used++] = packet % LOW;
      page[this.#used++] = id / LOW;
      page[this.#used++] = id % LOW;
    }
    this.#packet = packet;
    this.#id = id;
  }

  /** Calls `visit` for each packet, in the order in which they were added, with a step after each page. */
  *visit(visit: (packet: number, id: number) => void): Generator<void, void> {
    const stored = new Int32Array(this.#file ? PAGE_WORDS : 0);
    this.#page[this.#used] = PAGE_END;
    for (let number = 0, packet = 0, id = 0; number <= this.#pageCount; number++) {
      const page = number < this.#pageCount ? stored : this.#page;
      if (page === stored) this.#file!.read(new Uint8Array(stored.buffer), number * stored.byteLength);
      for (let at = 0, word; (word = page[at++]!) !== PAGE_END; visit(packet, id)) {
        packet = word === WHOLE_PAIR ? page[at++]! * LOW + page[at++]! : packet + 1;
        id = word === WHOLE_PAIR ? page[at++]! * LOW + page[at++]! : id + word;
      }
      yield;
    }
  }

  close(): void {
    this.#file?.close();
  }
}
