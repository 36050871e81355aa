/**
 * Where the rows of connections, requests and files are kept. They are written in _parts_: a part has what one stretch of
 * packets added, and the state in which it left the flows that it touched. A part never changes, and parts are removed
 * only from either end. This module knows nothing of what the rows and the states mean.
 *
 * @module
 */
import { keepFreedMemory } from "@capseek/handlers";
import { loadSqlite } from "../storage/sqlite.ts";
import { SqliteStorage } from "../storage/sqlite_storage.ts";
import { BadIndex, Store } from "../storage/store.ts";
import { PartTables as Tables, StaleParts } from "./schema.ts";

/** A later format gets other tables, so that the two never meet. This is for readers of the file. */
const FORMAT = 1;

/** A segment's key is its kind, its part and its place in that. A pair of parts, and a hash and its page, share one too. */
const [KIND_UNIT, PART_UNIT, PAIR_UNIT, HASH_UNIT] = [2 ** 48, 2 ** 20, 2 ** 26, 2 ** 22];

/** A larger checkpoint is kept only while its part is the last, and otherwise for one part in so many. */
const [SMALL_CHECKPOINT_BYTES, CHECKPOINT_INTERVAL] = [2 ** 18, 16];

/** What the store knows of a part. */
export interface StoredPart {
  readonly format: number;
  readonly number: number;
  /** Random, so that a part which another process has written in its place is told from it. */
  readonly id: number;
  /** By the kind of their rows. */
  readonly segmentCounts: readonly number[];
  /** Its pages of flow states: the first, and the one after the last. */
  readonly pages: readonly [number, number];
  /** The earlier parts in which it supersedes rows. */
  readonly supersedes: readonly number[];
}

/** Some thousands of rows of one kind, packed. */
export interface PackedSegment {
  readonly json: string;
  readonly filter: Uint8Array;
  readonly numbers: Uint8Array;
  readonly texts: Uint8Array;
}

/** What tells whether a segment is worth reading. */
export interface SegmentHeader extends Pick<PackedSegment, "json" | "filter"> {
  readonly segment: number;
  readonly part: number;
}

/** The states of some flows, and for each the 31 bits of its key's hash. */
export interface StatePage {
  readonly hashes: readonly number[];
  readonly data: Uint8Array;
}

/** All that a new part holds. */
export interface PartContent {
  /** By the kind of their rows. */
  readonly segments: readonly (readonly PackedSegment[])[];
  readonly pages: readonly StatePage[];
  /** By an earlier part's number, the conversations whose provisional rows there no longer count. */
  readonly superseded: ReadonlyMap<number, readonly number[]>;
  /** What else is needed to go on behind it. Without one, that cannot be done. */
  readonly checkpoint: Uint8Array | undefined;
}

const placeOf = (hash: number, page: number): number => hash * HASH_UNIT + page % HASH_UNIT;

/** The parts in one database. `Details` is what the caller keeps about each. Any method may throw `BadIndex`. */
export class PartStore<Details extends object = object> {
  #store: Store;
  #isOwned: boolean;

  /** With `isOwned`, the database is closed along with this. */
  constructor(store: Store, isOwned = false) {
    this.#store = store;
    this.#isOwned = isOwned;
  }

  get path(): string | undefined {
    return this.#store.storage.location;
  }

  get isReadOnly(): boolean {
    return this.#store.storage.readOnly === true;
  }

  /** Goes on in a private copy, if its file must be left as it is. */
  async makeWritable(): Promise<void> {
    if (!this.isReadOnly) return;
    const copy = new Store(SqliteStorage.copyOf(await loadSqlite(), this.path!));
    copy.generation = this.#store.generation;
    this.close();
    [this.#store, this.#isOwned] = [copy, true];
  }

  parts(): (StoredPart & Details)[] {
    const parts = this.#store.range(Tables.parts, 0, PAIR_UNIT, PAIR_UNIT).map(({ json }) => JSON.parse(json));
    if (parts.some(({ number }, at) => number !== parts[0].number + at)) throw new BadIndex("a part is missing");
    return parts;
  }

  /** Whether a part is still there. */
  has({ number, id }: StoredPart): boolean {
    const row = this.#store.floor(Tables.parts, number);
    return row !== undefined && JSON.parse(row.json).id === id;
  }

  /** Those of one kind in some consecutive parts. */
  headers(kind: number, parts: readonly StoredPart[]): SegmentHeader[] {
    const count = parts.reduce((sum, { segmentCounts }) => sum + segmentCounts[kind]!, 0);
    if (count === 0) return [];
    const [from, to] = [parts[0]!.number, parts.at(-1)!.number + 1].map((it) => kind * KIND_UNIT + it * PART_UNIT);
    const rows = this.#store.range(Tables.headers, from!, to! - 1, count + 1);
    if (rows.length !== count) throw new BadIndex("a segment of rows is missing");
    return rows.map((row) => ({ ...row, part: Math.floor(row.segment % KIND_UNIT / PART_UNIT) }));
  }

  numbersOf({ segment }: SegmentHeader): Uint8Array {
    return this.#store.get(Tables.numbers, segment).data;
  }

  textsOf({ segment }: SegmentHeader): Uint8Array {
    return this.#store.get(Tables.texts, segment).data;
  }

  /** The conversations whose provisional rows in one part are superseded by a later one. */
  superseded(earlier: number, later: number): number[] {
    return JSON.parse(this.#store.get(Tables.superseded, earlier * PAIR_UNIT + later).json);
  }

  checkpointOf({ number }: StoredPart): Uint8Array | undefined {
    const row = this.#store.floor(Tables.checkpoints, number);
    return row?.part === number ? row.data : undefined;
  }

  /** The pages that have a flow with this hash, the newest first. */
  pagesWith(hash: number): number[] {
    return this.#store.range(Tables.places, hash * HASH_UNIT, (hash + 1) * HASH_UNIT - 1, HASH_UNIT)
      .map(({ page }) => page).sort((a, b) => b - a);
  }

  page(number: number): StatePage {
    const { hashes, data } = this.#store.get(Tables.states, number);
    return { hashes: JSON.parse(hashes), data };
  }

  /** Adds a part behind `last`, which must still be the last, and returns it. */
  add(last: StoredPart | undefined, details: Details, content: PartContent): StoredPart & Details {
    const store = this.#store, { segments, pages, superseded, checkpoint } = content;
    const number = (last?.number ?? 0) + 1, firstPage = last?.pages[1] ?? 0;
    const part: StoredPart & Details = {
      ...details,
      format: FORMAT,
      number,
      id: Math.floor(Math.random() * 2 ** 52),
      segmentCounts: segments.map(({ length }) => length),
      pages: [firstPage, firstPage + pages.length],
      supersedes: [...superseded.keys()],
    };
    // SQLite makes and frees copies of each segment.
    keepFreedMemory();
    this.#change(last, () => {
      this.#put(part);
      segments.forEach((ofKind, kind) =>
        ofKind.forEach(({ json, filter, numbers, texts }, at) => {
          const segment = kind * KIND_UNIT + number * PART_UNIT + at;
          store.put(Tables.headers, { segment, json, filter });
          store.put(Tables.numbers, { segment, data: numbers });
          store.put(Tables.texts, { segment, data: texts });
        })
      );
      this.#addPages(pages, firstPage);
      for (const [earlier, ids] of superseded) {
        store.put(Tables.superseded, { parts: earlier * PAIR_UNIT + number, json: JSON.stringify(ids) });
      }
      if (!checkpoint) return;
      store.put(Tables.checkpoints, { part: number, data: checkpoint });
      const mayGo = last && last.number % CHECKPOINT_INTERVAL !== 0;
      if (mayGo && (this.checkpointOf(last)?.length ?? 0) > SMALL_CHECKPOINT_BYTES) {
        store.storage.remove(Tables.checkpoints, last.number, last.number);
      }
    });
    return part;
  }

  /** Removes some parts, and writes the details of others again. `last` must still be the last. */
  revise(last: StoredPart | undefined, removed: readonly StoredPart[], rewritten: readonly StoredPart[]): void {
    this.#change(last, () => {
      const { storage } = this.#store, isAll = removed.length > 0 && removed.length === this.parts().length;
      for (const table of isAll ? Object.values(Tables) : []) storage.remove(table, 0, Number.MAX_SAFE_INTEGER);
      for (const part of isAll ? [] : removed) if (this.has(part)) this.#remove(part);
      for (const part of rewritten) if (this.has(part)) this.#put(part);
    });
  }

  close(): void {
    if (this.#isOwned) this.#store.storage.close();
  }

  #change(last: StoredPart | undefined, work: () => void): void {
    this.#store.storage.transaction(() => {
      const row = this.#store.floor(Tables.parts, PAIR_UNIT);
      if ((row && JSON.parse(row.json).id) !== last?.id) throw new StaleParts();
      work();
    });
  }

  #put(part: StoredPart): void {
    this.#store.put(Tables.parts, { number: part.number, json: JSON.stringify(part) });
  }

  #addPages(pages: readonly StatePage[], firstPage: number): void {
    const places = pages.flatMap(({ hashes, data }, at) => {
      const page = firstPage + at;
      this.#store.put(Tables.states, { page, hashes: JSON.stringify(hashes), data });
      return hashes.map((hash) => placeOf(hash, page));
    });
    // In order, they change each of SQLite's pages once.
    for (const place of Float64Array.from(places).sort()) {
      this.#store.put(Tables.places, {
        place,
        page: firstPage + (place - firstPage % HASH_UNIT + HASH_UNIT) % HASH_UNIT,
      });
    }
  }

  #remove({ number, segmentCounts, pages: [firstPage, endPage], supersedes }: StoredPart): void {
    const { storage } = this.#store, places: number[] = [];
    for (let page = firstPage; page < endPage; page++) {
      for (const hash of this.page(page).hashes) places.push(placeOf(hash, page));
    }
    for (const place of Float64Array.from(places).sort()) storage.remove(Tables.places, place, place);
    storage.remove(Tables.states, firstPage, endPage - 1);
    segmentCounts.forEach((count, kind) => {
      const first = kind * KIND_UNIT + number * PART_UNIT;
      for (const table of [Tables.headers, Tables.numbers, Tables.texts]) {
        storage.remove(table, first, first + count - 1);
      }
    });
    for (const pair of supersedes.map((earlier) => earlier * PAIR_UNIT + number)) {
      storage.remove(Tables.superseded, pair, pair);
    }
    storage.remove(Tables.superseded, number * PAIR_UNIT, (number + 1) * PAIR_UNIT - 1);
    for (const table of [Tables.checkpoints, Tables.parts]) storage.remove(table, number, number);
  }
}
