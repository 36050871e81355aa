import { ScratchFile } from "@capseek/handlers/spill";

const PAGE_PAIRS = 2 ** 16;

/** Which conversation each packet is in. All but the last megabyte of that waits in a temporary file. */
export class Membership {
  /** A packet's number and its conversation's ID, in turn. */
  #page = new Float64Array(2 * PAGE_PAIRS);
  #used = 0;
  #file: ScratchFile | undefined;
  #pageCount = 0;

  add(packet: number, id: number): void {
    if (this.#used === this.#page.length) {
      (this.#file ??= new ScratchFile()).append(new Uint8Array(this.#page.buffer));
      this.#pageCount++;
      this.#used = 0;
    }
    this.#page[this.#used++] = packet;
    this.#page[this.#used++] = id;
  }

  /** Pages of numbers and IDs, in the order in which they were added. Each is valid until the next. */
  *pages(): Generator<Float64Array, void> {
    const page = new Float64Array(this.#file ? this.#page.length : 0);
    for (let at = 0; at < this.#pageCount; at++) {
      this.#file!.read(new Uint8Array(page.buffer), at * page.byteLength);
      yield page;
    }
    yield this.#page.subarray(0, this.#used);
  }

  close(): void {
    this.#file?.close();
  }
}
