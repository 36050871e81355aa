import { viewOf } from "@capseek/codec";
import { ScratchFile } from "@capseek/handlers/spill";
import type { Pause } from "@capseek/tables";
import { Content, type ContentOptions, type FileFacts } from "./content.ts";
import { decode, type Flaw } from "./decoding.ts";

/** What the store needs to know of a body. */
interface Body {
  readonly id: number;
  readonly first: { readonly packet: number };
  readonly encodings?: readonly string[];
}

/** A body's bytes that have not been read yet: first those in the temporary file, then those in pages. */
interface Held {
  pages: Uint8Array[];
  /** How much of the last page is used. */
  used: number;
  length: number;
  /** The offset of its last record in the file, or -1. */
  recordAt: number;
  content: Content | undefined;
}

const PAGE_BYTES = 16_384;

/** With so many pages in use, the bodies that are still coming go to a temporary file. */
const MOST_PAGES = 2048;

/** Once a gap is given up, thousands of small bodies may end at once. Beyond so many, each keeps only what it uses. */
const MOST_JOBS_WITH_PAGES = 256;

/** A body without an encoding is read whenever it has so many bytes, and so never needs much room. */
const MOST_PLAIN_BYTES = 2 ** 18;

/** A record in the file has the offset of its body's record before it, and its length. */
const [PREVIOUS, LENGTH, HEAD_BYTES] = [0, 8, 12];

/**
 * The bytes of HTTP's bodies, from when they come until they are read. Decompressing cannot be done while a packet is
 * handled, so a body that has ended waits for `flush`.
 */
export class BodyStore {
  /** How many files had each flaw, and the first packet of the first. */
  readonly flaws: Partial<Record<Flaw, { count: number; packet: number }>> = {};
  readonly #options: ContentOptions;
  readonly #open = new Map<number, Held>();
  /** The bodies that have had no byte since they went to the file, which may be millions: by ID, their `recordAt`. */
  readonly #silent = new Map<number, number>();
  readonly #free: Uint8Array[] = [];
  #openPageCount = 0;
  #file: ScratchFile | undefined;
  #jobs: ((pause: Pause) => void | Promise<void>)[] = [];
  #nextId = 0;

  constructor(options: ContentOptions) {
    this.#options = options;
  }

  newId(): number {
    return this.#nextId++;
  }

  add(body: Body, bytes: Uint8Array, at: number, end: number): void {
    const held = this.#heldOf(body.id);
    held.length += end - at;
    while (at < end) {
      if (held.pages.length === 0 || held.used === PAGE_BYTES) {
        held.pages.push(this.#free.pop() ?? new Uint8Array(PAGE_BYTES));
        held.used = 0;
        this.#openPageCount++;
      }
      const count = Math.min(end - at, PAGE_BYTES - held.used);
      held.pages.at(-1)!.set(bytes.subarray(at, at += count), held.used);
      held.used += count;
    }
    if (held.length >= MOST_PLAIN_BYTES && !body.encodings?.length) this.#read(body.id, held);
    if (this.#openPageCount > MOST_PAGES) this.#spill();
  }

  gap(body: Body): void {
    if (!body.encodings?.length) this.#read(body.id, this.#heldOf(body.id)).gap();
  }

  discard(id: number): void {
    const held = this.#take(id);
    this.#free.push(...held.pages);
    if (held.content) this.#options.folder?.finish(id, undefined);
  }

  /** Has a body read at the next `flush`. `onRead` is not called if it proves to be empty. */
  finish({ id, first: { packet }, encodings = [] }: Body, isWhole: boolean, onRead: (facts: FileFacts) => void): void {
    const held = this.#take(id), last = held.pages.at(-1);
    if (last && this.#jobs.length > MOST_JOBS_WITH_PAGES) {
      held.pages[held.pages.length - 1] = last.slice(0, held.used);
      this.#free.push(last);
    }
    this.#jobs.push(async (pause) => {
      const content = held.content ?? new Content(id, this.#options), pieces = () => this.#piecesOf(held);
      const flaw = encodings.length > 0 ? await decode(pieces, { encodings, isWhole, pause }, content) : undefined;
      if (flaw) {
        const known = this.flaws[flaw];
        this.flaws[flaw] = { count: (known?.count ?? 0) + 1, packet: Math.min(packet, known?.packet ?? packet) };
      }
      if (encodings.length === 0 || flaw === "undecoded") { for (const piece of pieces()) content.write(piece, true); }
      const facts = await content.finish(isWhole && (flaw === undefined || flaw === "undecoded"));
      this.#free.push(...held.pages.filter(({ length }) => length === PAGE_BYTES));
      if (facts.size > 0 || !facts.isComplete) onRead(facts);
    });
  }

  /** Calls a function once the bodies that have ended so far have been read. */
  afterReading(callback: () => void): void {
    if (this.#jobs.length === 0) callback();
    else this.#jobs.push(callback);
  }

  async flush(pause: Pause): Promise<void> {
    for (const job of this.#jobs) await job(pause);
    this.#jobs = [];
    this.#free.length = Math.min(this.#free.length, MOST_PAGES);
  }

  close(): void {
    this.#file?.close();
  }

  #heldOf(id: number): Held {
    let held = this.#open.get(id);
    if (held) return held;
    held = { pages: [], used: 0, length: 0, recordAt: this.#silent.get(id) ?? -1, content: undefined };
    this.#silent.delete(id);
    this.#open.set(id, held);
    return held;
  }

  #take(id: number): Held {
    const held = this.#heldOf(id);
    this.#open.delete(id);
    this.#openPageCount -= held.pages.length;
    return held;
  }

  /** A body's bytes in order. */
  *#piecesOf({ pages, used, recordAt }: Held): Generator<Uint8Array, void> {
    const records: [at: number, length: number][] = [];
    for (let at = recordAt; at >= 0;) {
      const head = new Uint8Array(HEAD_BYTES);
      this.#file!.read(head, at);
      records.push([at + HEAD_BYTES, viewOf(head).getUint32(LENGTH)]);
      at = viewOf(head).getFloat64(PREVIOUS);
    }
    for (const [start, length] of records.reverse()) {
      for (let at = 0; at < length; at += 4 * PAGE_BYTES) {
        const piece = new Uint8Array(Math.min(4 * PAGE_BYTES, length - at));
        this.#file!.read(piece, start + at);
        yield piece;
      }
    }
    for (const page of pages) yield page === pages.at(-1) ? page.subarray(0, used) : page;
  }

  #emptyPages(held: Held): void {
    this.#openPageCount -= held.pages.length;
    this.#free.push(...held.pages.splice(0));
  }

  /** Reads what has come of a body without an encoding. */
  #read(id: number, held: Held): Content {
    const content = held.content ??= new Content(id, this.#options);
    for (const piece of this.#piecesOf(held)) content.write(piece);
    this.#emptyPages(held);
    held.recordAt = -1;
    held.length = 0;
    return content;
  }

  #spill(): void {
    const file = this.#file ??= new ScratchFile(), head = new Uint8Array(HEAD_BYTES);
    for (const [id, held] of this.#open) {
      if (held.pages.length === 0) {
        if (!held.content && this.#open.delete(id)) this.#silent.set(id, held.recordAt);
        continue;
      }
      viewOf(head).setFloat64(PREVIOUS, held.recordAt);
      viewOf(head).setUint32(LENGTH, (held.pages.length - 1) * PAGE_BYTES + held.used);
      const recordAt = file.length;
      for (const piece of [head, ...this.#piecesOf({ ...held, recordAt: -1 })]) file.append(piece);
      held.recordAt = recordAt;
      this.#emptyPages(held);
    }
  }
}
