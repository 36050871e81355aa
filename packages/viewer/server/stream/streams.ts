import { endpointText } from "@capseek/codec/text";
import { type Conversation, conversation } from "@capseek/streams";
import { Queue } from "@capseek/handlers";
import type { StreamPage } from "../../protocol.ts";
import type { StreamName } from "../request.ts";
import type { Snapshot } from "../session.ts";
import { firstMatchIn, type Page, pagesOf, piecesOf } from "./stream_pages.ts";
import { keepLatest, lendTo, type Work } from "../work.ts";

/** So many streams stay open where they have come to. Each may hold megabytes that wait for their turn. */
const KEPT_STREAMS = 3;

/** So many of a stream's latest pages are kept, so that going back a little does not read it from its start. */
const KEPT_PAGES = 16;

/** Which of its pages is wanted. */
export interface PageRequest {
  /** A number beyond the last page means the last. Without one, it is that of the chosen packet, or of the match behind it. */
  readonly number: number | undefined;
  /** What to mark. */
  readonly pattern: RegExp | undefined;
  /** Give the first page from `number` on that has a match, or else the last. */
  readonly seeks: boolean;
}

/** A pass over a stream. */
interface Reading {
  readonly talk: Conversation;
  readonly pages: AsyncGenerator<Page, void>;
  readonly warnings: readonly string[];
  /** The number of the page that it gives next. */
  next: number;
}

/** One stream, which is read forwards, one request at a time. */
class OpenStream {
  readonly #name: StreamName;
  readonly #kept = new Map<number, Page>();
  #reading: Reading | undefined;
  #stop = new AbortController();
  readonly #queue = new Queue();
  #work: Work | undefined;
  /** Once its end has been seen: the last page's number, its warnings, and how many packets the capture had. */
  #end: { number: number; warnings: readonly string[]; packetCount: number } | undefined;

  constructor(name: StreamName) {
    this.#name = name;
  }

  page(snapshot: Snapshot, request: PageRequest, work: Work): Promise<StreamPage> {
    return this.#queue.run(async () => {
      work.signal.throwIfAborted();
      const abort = (): void => this.#stop.abort(work.signal.reason);
      work.signal.addEventListener("abort", abort);
      this.#work = work;
      try {
        return await this.#answer(snapshot, request);
      } catch (error) {
        await this.#forget();
        throw error;
      } finally {
        work.signal.removeEventListener("abort", abort);
      }
    });
  }

  close(): Promise<void> {
    this.#stop.abort();
    return this.#queue.run(() => this.#forget());
  }

  async #answer(snapshot: Snapshot, { number, pattern, seeks }: PageRequest): Promise<StreamPage> {
    // More may have been said since its end was seen.
    if (this.#end && this.#end.packetCount !== snapshot.summary.packetCount) await this.#forget();
    const { page, match } = number === undefined ? await this.#opening(snapshot, pattern) : {
      page: await this.#seek(snapshot, number, (it) => !seeks || !pattern || firstMatchIn(it, pattern) !== undefined),
      match: undefined,
    };
    const { talk, warnings } = this.#reading!;
    return {
      protocol: talk.protocol,
      client: endpointText(talk.client, talk.clientPort),
      server: endpointText(talk.server, talk.serverPort),
      page: page.number,
      pageCount: this.#end?.number,
      pieces: piecesOf(page, pattern, talk.clientPort),
      match,
      warnings: this.#end?.warnings ?? warnings,
    };
  }

  /** The first page from a number on that passes a test, or else the last. */
  async #seek(snapshot: Snapshot, from: number, test: (page: Page) => boolean): Promise<Page> {
    let page = await this.#pageAt(snapshot, from);
    while (!page.isLast && !test(page)) page = await this.#pageAt(snapshot, page.number + 1);
    return page;
  }

  /** The first match from the chosen packet on, or else the stream's first, or else that packet. */
  async #opening(snapshot: Snapshot, pattern: RegExp | undefined): Promise<{ page: Page; match?: number }> {
    const chosen = await this.#seek(snapshot, 1, ({ turns }) => turns.some(({ isChosen }) => isChosen));
    for (const from of pattern ? [chosen.number, 0] : []) {
      const matchIn = (page: Page): number | undefined =>
        firstMatchIn(page, pattern!, page.number === from ? page.turns.findIndex(({ isChosen }) => isChosen) : 0);
      const page = await this.#seek(snapshot, from || 1, (it) => matchIn(it) !== undefined), match = matchIn(page);
      if (match !== undefined) return { page, match };
    }
    return { page: chosen };
  }

  async #pageAt(snapshot: Snapshot, wanted: number): Promise<Page> {
    const number = Math.min(wanted, this.#end?.number ?? Infinity), kept = this.#kept.get(number);
    if (kept) return kept;
    if (!this.#reading || this.#reading.next > number) {
      await this.#reading?.pages.return();
      this.#reading = await this.#open(snapshot);
    }
    for (const reading = this.#reading;;) {
      const page = (await reading.pages.next()).value!;
      reading.next = page.number + 1;
      keepLatest(this.#kept, page.number, page, KEPT_PAGES);
      const { packetCount } = snapshot.summary;
      if (page.isLast) this.#end = { number: page.number, warnings: reading.warnings, packetCount };
      if (page.isLast || page.number === number) return page;
    }
  }

  async #open(snapshot: Snapshot): Promise<Reading> {
    const { packet, side, deep } = this.#name, { signal } = this.#stop;
    const { capture, warnings } = lendTo(snapshot, { signal, onProgress: (it) => this.#work?.onProgress(it) });
    const talk = await conversation(capture, packet, { deep, signal });
    return {
      talk,
      warnings,
      next: 1,
      pages: pagesOf(talk.parts({ side }), { joins: talk.protocol === "TCP", chosen: packet }),
    };
  }

  async #forget(): Promise<void> {
    await this.#reading?.pages.return();
    this.#kept.clear();
    [this.#reading, this.#end, this.#stop] = [undefined, undefined, new AbortController()];
  }
}

/** The streams that pages have read lately. */
export class Streams {
  readonly #kept = new Map<string, OpenStream>();

  async page(snapshot: Snapshot, name: StreamName, request: PageRequest, work: Work): Promise<StreamPage> {
    const key = JSON.stringify([snapshot.generation, name]);
    const stream = this.#kept.get(key) ?? new OpenStream(name);
    await keepLatest(this.#kept, key, stream, KEPT_STREAMS)?.close();
    return await stream.page(snapshot, request, work);
  }

  async close(): Promise<void> {
    await Promise.all([...this.#kept.values()].map((stream) => stream.close()));
  }
}
