import { CaptureError, concat, viewOf } from "@capseek/codec";
import { readBytes, type Source } from "@capseek/handlers";
import { isIndexHeader } from "./index_file.ts";
import { type AnyTable, SCHEMA_VERSION } from "./schema.ts";
import { BadIndex, type Storage } from "./store.ts";

const INTERIOR_PAGE = 5;
const LEAF_PAGE = 13;
const FILE_HEADER_BYTES = 100;
const MAX_DEPTH = 12;
const LEAST_USABLE_BYTES = 480;

/** The file's first pages hold the schema and every table's root. */
export const OPENING_BYTES: number = 80 * 1024;
const CACHED_BYTES = 64 * 2 ** 20;

/** Bytes for the integer serial types 1 to 6. */
const INTEGER_BYTES = [0, 1, 2, 3, 4, 6, 8];

/** A lookup came to something that has not been fetched. Await `fetch`, and ask again. */
export class PageNotFetched extends CaptureError {
  readonly fetch: () => Promise<void>;

  constructor(fetch: () => Promise<void>) {
    super("UNAVAILABLE", "Cannot use the published index here: a part of it has not been fetched");
    this.fetch = fetch;
  }
}

/** Runs a synchronous lookup until it no longer meets a page that is missing. */
export async function withPages<Result>(lookup: () => Result | Promise<Result>): Promise<Result> {
  for (;;) {
    try {
      return await lookup();
    } catch (error) {
      if (!(error instanceof PageNotFetched)) throw error;
      await error.fetch();
    }
  }
}

/**
 * An index published beside a remote capture, read by walking its table b-trees. SQLite would need the whole file,
 * which for 100 GB of capture is 350 MB; a lookup needs two or three pages of it.
 */
export class PageStorage implements Storage {
  readonly location: string;
  readonly remote = true;
  readonly #source: Source;
  readonly #pageSize: number;
  /** A page without the bytes that are reserved at its end, as for a checksum. */
  readonly #usableSize: number;
  readonly #pages = new Map<number, Uint8Array>();
  #roots: Map<unknown, unknown> | undefined;
  #evictions = 0;

  private constructor(source: Source, opening: Uint8Array) {
    this.location = source.name;
    this.#source = source;
    [this.#pageSize, this.#usableSize] = sizesOf(opening);
    for (let number = 1; number * this.#pageSize <= opening.length; number++) {
      this.#pages.set(number, opening.subarray((number - 1) * this.#pageSize, number * this.#pageSize));
    }
  }

  /** `undefined` unless the source is an index of this schema version that can be read in ranges. */
  static async open(source: Source): Promise<PageStorage | undefined> {
    const opening = source.seekable ? await readBytes(source, 0, OPENING_BYTES) : new Uint8Array(0);
    if (!isIndexHeader(opening) || viewOf(opening).getUint32(60) !== SCHEMA_VERSION) return undefined;
    const [pageSize, usableSize] = sizesOf(opening);
    return usableSize >= LEAST_USABLE_BYTES && Number.isInteger(Math.log2(pageSize))
      ? new PageStorage(source, opening)
      : undefined;
  }

  floor(table: AnyTable, key: number): unknown[] | undefined {
    return this.#first(1, () => this.#rowsOf(table, { from: -Infinity, to: key, reverse: true }))[0];
  }

  range(table: AnyTable, from: number, to: number, limit: number): unknown[][] {
    return this.#first(limit, () => this.#rowsOf(table, { from, to, reverse: false }));
  }

  put(): never {
    throw new CaptureError("WRONG_MODE", `Cannot change the published index ${this.location}`);
  }

  remove(): never {
    this.put();
  }

  clear(): never {
    this.put();
  }

  transaction(): never {
    this.put();
  }

  replace(): never {
    this.put();
  }

  close(): void {
    void this.#source.close();
  }

  #first(limit: number, rows: () => Iterable<unknown[]>): unknown[][] {
    const found: unknown[][] = [];
    try {
      for (const row of limit > 0 ? rows() : []) if (found.push(row) === limit) break;
    } catch (error) {
      throw error instanceof RangeError ? new BadIndex("a page of the published index is damaged", error) : error;
    }
    this.#evictions = 0;
    return found;
  }

  #rowsOf(table: AnyTable, bounds: { from: number; to: number; reverse: boolean }): Iterable<unknown[]> {
    // The schema table's columns are type, name, table name and root page.
    this.#roots ??= new Map([...this.#rows(1, { from: 0, to: 1000, reverse: false })].map((row) => [row[1], row[3]]));
    return this.#roots.has(table.name) ? this.#rows(Number(this.#roots.get(table.name)), bounds) : [];
  }

  *#rows(
    number: number,
    bounds: { from: number; to: number; reverse: boolean },
    depth = 0,
  ): Generator<unknown[], void> {
    const page = this.#page(number);
    const view = viewOf(page);
    const header = number === 1 ? FILE_HEADER_BYTES : 0;
    const leaf = page[header] === LEAF_PAGE;
    if ((!leaf && page[header] !== INTERIOR_PAGE) || depth > MAX_DEPTH) throw new RangeError("not a table page");
    const cells = Array.from({ length: view.getUint16(header + 3) }, (_, index) => {
      const cursor = { at: view.getUint16(header + (leaf ? 8 : 12) + index * 2) };
      const value = leaf ? varint(view, cursor) : view.getUint32((cursor.at += 4) - 4);
      // In a leaf, the value is the row's length. Otherwise it is the page of the rows up to this key.
      return { value, key: varint(view, cursor), at: cursor.at };
    });
    if (!leaf) cells.push({ value: view.getUint32(header + 8), key: Infinity, at: 0 });
    const wanted = cells.filter(({ key }, index) =>
      key >= bounds.from && (leaf ? key <= bounds.to : (cells[index - 1]?.key ?? -Infinity) < bounds.to)
    );
    for (const { value, key, at } of bounds.reverse ? wanted.reverse() : wanted) {
      if (!leaf) yield* this.#rows(value, bounds, depth + 1);
      else yield decodeRecord(this.#payload(page, at, value), key);
    }
  }

  /** A row's bytes. What does not fit its page goes on in a chain of overflow pages. */
  #payload(page: Uint8Array, at: number, length: number): Uint8Array {
    const size = this.#usableSize;
    if (length <= size - 35) return page.subarray(at, at + length);
    if (length > CACHED_BYTES / 2) throw new RangeError("a row is too long");
    const least = Math.floor((size - 12) * 32 / 255) - 23;
    const fitting = least + (length - least) % (size - 4);
    let filled = fitting <= size - 35 ? fitting : least;
    const parts = [page.subarray(at, at + filled)];
    for (let next = viewOf(page).getUint32(at + filled); filled < length; filled += size - 4) {
      const overflow = this.#page(next, Math.ceil((length - filled) / (size - 4)));
      parts.push(overflow.subarray(4, Math.min(size, 4 + length - filled)));
      next = viewOf(overflow).getUint32(0);
    }
    return concat(parts);
  }

  /** `likely` says how many pages from this one on will probably be needed. */
  #page(number: number, likely = 1): Uint8Array {
    const page = this.#pages.get(number);
    if (page) return page;
    if (!(Number.isInteger(number) && number >= 1)) throw new RangeError("no such page");
    throw new PageNotFetched(async () => {
      const size = this.#pageSize;
      if (this.#pages.size * size > CACHED_BYTES) {
        if (++this.#evictions > 1) throw new BadIndex("one lookup in the published index needs too much of it");
        this.#pages.clear();
      }
      const bytes = await readBytes(this.#source, (number - 1) * size, likely * size);
      if (bytes.length < size) throw new BadIndex("the published index is cut short");
      for (let at = 0; at + size <= bytes.length; at += size) {
        this.#pages.set(number + at / size, bytes.subarray(at, at + size));
      }
    });
  }
}

/** The size of a page, and how much of it the b-trees use. The header has no room for 65,536, and writes it as 1. */
function sizesOf(header: Uint8Array): [number, number] {
  const stated = viewOf(header).getUint16(16);
  const pageSize = stated === 1 ? 65_536 : stated;
  return [pageSize, pageSize - header[20]!];
}

function varint(view: DataView, cursor: { at: number }): number {
  let value = 0;
  for (let count = 0; count < 8; count++) {
    const byte = view.getUint8(cursor.at++);
    value = value * 128 + (byte & 0x7f);
    if (byte < 0x80) return value;
  }
  throw new RangeError("a number is too large");
}

/** The values of a row. A first column that is the row ID is stored as null, and `key` takes its place. */
function decodeRecord(bytes: Uint8Array, key: number): unknown[] {
  const view = viewOf(bytes);
  const cursor = { at: 0 };
  const headerEnd = varint(view, cursor);
  const values: unknown[] = [];
  for (let at = headerEnd; cursor.at < headerEnd;) {
    const type = varint(view, cursor);
    const length = type >= 12 ? Math.floor((type - 12) / 2) : type === 7 ? 8 : INTEGER_BYTES[type] ?? 0;
    const field = bytes.subarray(at, at + length);
    if (type >= 12) values.push(type % 2 === 0 ? field : new TextDecoder().decode(field));
    else if (type === 7) values.push(view.getFloat64(at));
    else if (length > 0) values.push(field.subarray(1).reduce((value, byte) => value * 256 + byte, view.getInt8(at)));
    else values.push(type === 0 ? (values.length === 0 ? key : null) : type - 8);
    at += length;
  }
  return values;
}
