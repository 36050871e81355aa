import { concat, freeMemory, viewOf } from "@capseek/codec";
import { ScratchFile } from "@capseek/handlers/spill";
import type { Packer, Unpacker } from "@capseek/streams/internal";
import type { Pause } from "@capseek/tables";
import { Content, type ContentOptions, type FileFacts } from "./content.ts";
import { decode } from "./decoding.ts";

/** What the store needs to know of a body. */
interface Body {
  id: number;
  hasGap?: boolean;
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
const MOST_PAGES = 1024;

/** Once a gap is given up, thousands of small bodies may end at once. Beyond so many, each keeps only what it uses. */
const MOST_JOBS_WITH_PAGES = 256;

/** A body without an encoding is read whenever it has so many bytes, and so never needs much room. */
const MOST_PLAIN_BYTES = 2 ** 18;

/** An encoded body is saved as it came, up to this size. A plain one waits as long, to be spared the resumable hash. */
const MOST_SAVED_BYTES = 2 ** 23;

/** A body goes on whose bytes were too many to be saved, so its packets have to be followed again. */
export class LostBody extends Error {
  readonly firstPacket: number;

  constructor(firstPacket: number) {
    super(`The body that begins in packet ${firstPacket} was not saved`);
    this.firstPacket = firstPacket;
  }
}

/** A record in the file has the offset of its body's record before it, and its length. */
const [PREVIOUS, LENGTH, HEAD_BYTES] = [0, 8, 12];

/**
 * The bytes of HTTP's bodies, from when they come until they are read. Decompressing cannot be done while a packet is
 * handled, so a body that has ended waits for `flush`.
 */
export class BodyStore {
  /** A body that was not saved has a gap if it began in one of the first so many packets. */
  deletedPackets = 0;
  readonly #options: ContentOptions;
  readonly #open = new Map<number, Held>();
  /** The bodies that have had no byte since they went to the file, which may be millions: by ID, their `recordAt`. */
  readonly #silent = new Map<number, number>();
  readonly #free: Uint8Array[] = [];
  #openPageCount = 0;
  #file: ScratchFile | undefined;
  #jobs: ((pause: Pause) => void | Promise<void>)[] = [];
  #nextId = 0;
  #hasLargeBody = false;

  constructor(options: ContentOptions) {
    this.#options = options;
  }

  /** Whether bodies have ended that have yet to be read. */
  get isBehind(): boolean {
    return this.#jobs.length > 0;
  }

  /** Whether a body that is too large to be saved has had bytes since this was last asked. */
  takeLargeBody(): boolean {
    const hasLargeBody = this.#hasLargeBody;
    this.#hasLargeBody = false;
    return hasLargeBody;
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
    if (held.length > (this.#options.resumableHash && !held.content ? MOST_SAVED_BYTES : MOST_PLAIN_BYTES)) {
      if (body.encodings?.length) this.#hasLargeBody = true;
      else this.#read(body.id, held);
    }
    if (this.#openPageCount > MOST_PAGES) this.#spill();
  }

  gap(body: Body): void {
    if (body.encodings?.length) return;
    const held = this.#heldOf(body.id);
    this.#contentOf(body.id, held).dropHashes();
    this.#read(body.id, held).gap();
  }

  /** Packs what it has of a body, for a later pass. */
  save(body: Body, packer: Packer): void {
    const held = this.#heldOf(body.id), pieces: Uint8Array[] = [];
    if (!body.encodings?.length && (held.content || held.pages.length > 1 || held.recordAt >= 0)) {
      this.#read(body.id, held);
    }
    if (packer.flag(held.content !== undefined)) held.content!.transfer(packer);
    let length = 0;
    for (const piece of this.#piecesOf(held)) {
      if ((length += piece.length) > MOST_SAVED_BYTES) break;
      pieces.push(piece);
    }
    if (packer.flag(length <= MOST_SAVED_BYTES)) packer.bytes(concat(pieces));
  }

  /** Unpacks that, and gives the body an ID of this pass. */
  restore(body: Body, record: Unpacker): void {
    const id = body.id = this.newId();
    if (record.flag()) this.#contentOf(id, this.#heldOf(id)).transfer(record);
    if (record.flag()) {
      const bytes = record.bytes();
      this.add(body, bytes, 0, bytes.length);
    } else if (body.first.packet <= this.deletedPackets) body.hasGap = true;
    else throw new LostBody(body.first.packet);
  }

  discard(id: number): void {
    const held = this.#take(id);
    this.#free.push(...held.pages);
    if (held.content) this.#options.folder?.finish(id, undefined);
  }

  /** Has a body read at the next `flush`. `onRead` is not called if it proves to be empty. */
  finish({ id, encodings = [] }: Body, isWhole: boolean, onRead: (facts: FileFacts) => void): void {
    const held = this.#take(id), last = held.pages.at(-1);
    if (last && this.#jobs.length > MOST_JOBS_WITH_PAGES) {
      held.pages[held.pages.length - 1] = last.slice(0, held.used);
      this.#free.push(last);
    }
    this.#jobs.push(async (pause) => {
      const content = held.content ?? new Content(id, this.#options), pieces = () => this.#piecesOf(held);
      if (!isWhole) content.dropHashes();
      const flaw = encodings.length > 0 ? await decode(pieces, { encodings, isWhole, pause }, content) : undefined;
      if (encodings.length === 0 || flaw === "undecoded") { for (const piece of pieces()) content.write(piece, true); }
      const facts = await content.finish(isWhole && (flaw === undefined || flaw === "undecoded"), flaw);
      this.#free.push(...held.pages.filter(({ length }) => length === PAGE_BYTES));
      if (facts.size > 0 || !facts.isComplete) onRead(facts);
    });
  }

  /** Calls a function at the next `flush`, once the bodies that have ended so far have been read. */
  afterReading(callback: () => void): void {
    this.#jobs.push(callback);
  }

  async flush(pause: Pause): Promise<void> {
    for (const job of this.#jobs) await job(pause);
    this.#jobs = [];
    this.#free.length = Math.min(this.#free.length, MOST_PAGES);
  }

  close(): void {
    this.#file?.close();
    this.#free.splice(0).forEach(freeMemory);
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

  #contentOf(id: number, held: Held): Content {
    return held.content ??= new Content(id, this.#options, true);
  }

  /** Reads what has come of a body without an encoding. */
  #read(id: number, held: Held): Content {
    const content = this.#contentOf(id, held);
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
