import type { Progress, Run } from "@capseek/codec";
import { keepFreedMemory } from "@capseek/handlers";
import type { Table } from "./storage/schema.ts";
import { loadState, type State } from "./storage/state.ts";
import { BadIndex, type Store } from "./storage/store.ts";

/** A row of a feature's table, about consecutive whole runs. */
export interface Segment {
  readonly firstBlock: number;
  readonly blockCount: number;
}

/** Collects consecutive runs into segments. */
export interface Segmenter<Row extends Segment> {
  /** Whether `finish` must be called before another run is added. */
  readonly full: boolean;
  readonly empty: boolean;
  add(run: Run): void;
  /** The segment of the runs added since the last call. It is valid until the next. */
  finish(): Row;
}

/** Identifies a feature, and is what building it is called in progress reports. */
export type FeatureName = Progress["task"];

/**
 * What is known of a feature without loading its code. One feature, the base, requires nothing, and all others require
 * it: a catalogue entry's `hasDigest` stands for the base, and every published index has it.
 */
export interface FeatureSpec {
  readonly name: FeatureName;
  /** The features that are built whenever it is. They come before it in the list of features. */
  readonly requires: readonly FeatureName[];
  /**
   * The key that is true in an index's report if it has the feature. Unless it is the base, a file's facts store it
   * too.
   */
  readonly flag: `has${string}`;
  /** Whether local files among many do without it, since their stored tables do its job. */
  readonly isForObjects?: boolean;
  /** Where each file's digest is stored. */
  readonly digest: {
    /** In a folder's catalogue, and in the cache of a bucket's objects. */
    readonly table: string;
    /** In a row of a published catalogue. */
    readonly key: DigestKey;
    /** What a digest lists, for messages. */
    readonly subject: string;
  };
  /** Each takes its own columns of every segment. The last is looked at to see how far they reach, so keep it small. */
  readonly tables: readonly Table<Segment>[];
  /** Its tables as an earlier release wrote them. Rows there are not used, but mean that the feature is wanted. */
  readonly formerTables?: readonly Table<Segment>[];
}

/** The keys of a published catalogue's row that say where its digests are. */
export type DigestKey = "digest" | `${string}Digest`;

/** Whether this is the feature that all others require. */
export function isBaseFeature({ requires }: FeatureSpec): boolean {
  return requires.length === 0;
}

/** The features of a list that have these names, with all that those require, in the list's order. */
export function withRequired<Spec extends FeatureSpec>(
  all: readonly Spec[],
  names: readonly FeatureName[] = [],
): Spec[] {
  const needs = (
    name: FeatureName,
  ): FeatureName[] => [name, ...all.find((it) => it.name === name)?.requires.flatMap(needs) ?? []];
  return all.filter(({ name }) => names.flatMap(needs).includes(name));
}

/**
 * Something more that an index can hold. It covers the capture from its first block on, in segments.
 * The index knows of a feature only when it is handed one, and clears its tables whenever it is built anew.
 */
export interface IndexFeature<Row extends Segment = Segment> extends FeatureSpec {
  /** Whether an earlier release left something out of the stored segment at this block, so that it must be made anew. */
  isOutdated?(index: FeatureIndex, block: number): boolean;
  createSegmenter(): Segmenter<Row>;
  /** A copy of a segment that lasts, with so many blocks and packets added to its numbers. */
  copy(segment: Row, shift?: { readonly blocks: number; readonly packets: number }): Row;
  /** Sums one file's segments up in a few kilobytes, for the catalogue of a folder. */
  createDigester(): { add(segment: Row): void; finish(): Uint8Array };
}

/** Extends a feature in the same pass as the index, wherever it reaches as far as the index does. */
export interface FeaturePass<Row extends Segment = Segment> {
  readonly feature: IndexFeature<Row>;
  onStored?(segment: Row, generation: number): void;
}

/** One feature's part of one saved state of an index. Any method may throw `BadIndex`. */
export class FeatureIndex {
  readonly #store: Store;
  readonly #state: Pick<State, "generation">;
  readonly #tables: FeatureSpec["tables"];

  constructor(
    index: { store: Store; state: Pick<State, "generation"> },
    tables: FeatureSpec["tables"],
  ) {
    this.#store = index.store;
    this.#state = index.state;
    this.#tables = tables;
  }

  /** The first block that the feature does not cover: 1 if it has no segment. */
  end(): number {
    const last = this.#store.floor(this.#tables.at(-1)!, Number.MAX_SAFE_INTEGER);
    return last ? last.firstBlock + last.blockCount : 1;
  }

  /** One table's row for the segment that covers a block; `undefined` beyond the feature's end. */
  rowOf<Row extends Segment>(table: Table<Row>, block: number): Row | undefined {
    const row = this.#store.floor(table, block);
    if (row && block < row.firstBlock + row.blockCount) return row;
    if (block < this.end()) throw new BadIndex(`no row of ${table.name} has block ${block}`);
    return undefined;
  }

  /** Writes a segment. Call it inside a transaction. */
  put(segment: Segment): void {
    // SQLite makes and frees copies of each segment.
    keepFreedMemory();
    for (const table of this.#tables) this.#store.put(table, segment);
  }

  /** Stores the segment that follows the last one, unless another process has done so, or has rebuilt the index. */
  add(segment: Segment): void {
    this.#store.storage.transaction(() => {
      const ours = loadState(this.#store)?.generation === this.#state.generation;
      if (ours && this.end() === segment.firstBlock) this.put(segment);
    });
  }
}
