import type { Identity } from "@capseek/handlers";
import type { PartStore } from "@capseek/index/parts";

/** What a file is recognized by. */
export interface FileMark {
  /** From the folder that has the tables. */
  readonly name: string;
  /** While this and the sample stay the same, so do the file's bytes, though a single file may gain more. */
  readonly identity: Identity;
  readonly sample: number;
  readonly earliestNs: string | null;
}

/** A file with packets, as the capture has it now. */
export interface ListedFile {
  readonly mark: FileMark;
  readonly blocksBefore: number;
  readonly packetsBefore: number;
  readonly blockCount: number;
  readonly packetCount: number;
}

/** What a capture gives to those who keep its tables. */
export interface PartSource {
  readonly store: PartStore;
  /** In the listing's order. */
  readonly files: readonly ListedFile[];
  /** Whether a listed file is one that had another mark, with more behind it. */
  hasGrown?(file: ListedFile, former: FileMark): Promise<boolean>;
  /** Whether a file is still on the disk, though it is not among the inputs. */
  isLeftOut?(file: FileMark): boolean;
}

/** How a capture's tables are looked for. */
export interface PartOptions {
  /** Make a place for them if there is none. */
  readonly create?: boolean;
  readonly signal?: AbortSignal;
}
