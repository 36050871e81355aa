import type { Run } from "@capseek/codec";
import type { Network } from "@capseek/flows/internal";
import type { PacketSet } from "@capseek/reader";
import type { ContentOptions, FileFacts } from "../files/content.ts";
import type { Row, RowKind } from "./row.ts";

/** What can be told of some thousands of stored rows without reading them. A test is false only if no row passes it. */
export interface SegmentTests {
  readonly kind: RowKind;
  /** Whether a row has this text, or a name below it, among its kind's `terms`. */
  mayHaveTerm(term: string): boolean;
  mayHaveHost(network: Network): boolean;
  /** Whether a row is of one of these conversations. */
  mayHaveAny(ids: PacketSet): boolean;
  /** Whether a row is of a conversation whose first packets have been deleted. */
  mayHavePartial(): boolean;
}

/** Hashes that files are looked for by. The stored rows have only SHA-256, so the others have to be translated. */
export interface HashList {
  readonly needsAliases: boolean;
  /** Hears the hashes of a file, and from then on knows it by its SHA-256 alone. */
  addAliases(hashes: FileFacts["hashes"]): void;
}

/** Which rows are wanted, and who hears of them. A conversation's own row comes after all its others. */
export interface Wanted {
  conversation?(row: Row): void;
  message?(row: Row): void;
  request?(row: Row): void;
  /** Returns whether the file belongs in the `folder` of `content`. Only one that has just been read has `facts`. */
  file?(row: Row, facts?: FileFacts): boolean | void;
  /** Whether a file is worth reading, by all but its content. Those that are not do not count as unseen either. */
  wantsFile?(row: Row): boolean;
  /** What has to be found out about each file. */
  readonly content?: ContentOptions;
  readonly hashLists?: readonly HashList[];
  /** Whether messages need their `RECORDS`, or with "answers" their `ANSWERS` too. */
  readonly readsDns?: "records" | "answers";
  /** With "name", nothing is wanted but TCP's connections. With "none", TCP's bytes are not needed. */
  readonly readsTcp?: "name" | "none";
  /** False only if a stored segment has no row that the listeners would use. */
  mayBeIn?(segment: SegmentTests): boolean;
  /** Sees each run, if the packets are read. */
  onRun?(run: Run): void;
}
