import type { Hash } from "node:crypto";
import process from "node:process";
import { concat } from "@capseek/codec";
import type { Finder } from "@capseek/search";
import type { Transfer } from "@capseek/streams/internal";
import type { FileFolder } from "./file_folder.ts";
import type { ResumableHash } from "./resumable_hash.ts";

/** The hashes that feeds name files by. */
export type HashName = "md5" | "sha1" | "sha256";

/** What is to be found out about each file. */
export interface ContentOptions {
  readonly hashes: readonly HashName[];
  readonly readsType?: boolean;
  /** With the most bytes that a match can take. */
  readonly search?: { readonly finder: Finder; readonly longest: number };
  /** Where each is written to. It needs "sha256". */
  readonly folder?: FileFolder;
  /** With this, a file that is still coming can be saved. Its only hash is then SHA-256. */
  readonly resumableHash?: ResumableHash;
}

/** It inflates past a limit; or its data is damaged; or it is not in its encoding at all, which may be unknown. */
export type Flaw = "inflated" | "damaged" | "undecoded";

/** What has been found out about one. */
export interface FileFacts {
  readonly size: number;
  readonly type: string | null;
  readonly isComplete: boolean;
  /** In hexadecimal. An incomplete file has none. */
  readonly hashes: Partial<Record<HashName, string>>;
  /** Whether it has what is searched for. */
  readonly contains: boolean;
  readonly flaw: Flaw | undefined;
}

/** A file's type is told by so many of its first bytes, and that of an incomplete one not by fewer than these. */
const [HEAD_BYTES, LEAST_HEAD_BYTES] = [16_384, 2];

const NO_BYTES = new Uint8Array(0);

/** Takes a file's bytes piece by piece, and keeps only what is to be known of them. */
export class Content {
  size = 0;
  readonly #id: number;
  readonly #options: ContentOptions;
  readonly #hashes: Hash[];
  readonly #resumableHash: ResumableHash | undefined;
  #hashState: Uint8Array = NO_BYTES;
  #isWhole = true;
  #head: Uint8Array = NO_BYTES;
  /** The last bytes, in which a match may begin. */
  #tail: Uint8Array = NO_BYTES;
  #hasGap = false;
  #contains = false;

  /** `isComing` says that more of its bytes may be yet to come. */
  constructor(id: number, options: ContentOptions, isComing = false) {
    this.#id = id;
    this.#options = options;
    this.#resumableHash = isComing ? options.resumableHash : undefined;
    this.#hashes = (this.#resumableHash ? [] : options.hashes)
      .map((name) => process.getBuiltinModule("node:crypto").createHash(name));
  }

  /** With `isKept`, the bytes stay as they are until `finish` has ended. */
  write(bytes: Uint8Array, isKept = false): void {
    const { readsType, search, folder } = this.#options;
    if (readsType && !this.#hasGap && this.size < HEAD_BYTES) {
      const more = bytes.subarray(0, HEAD_BYTES - this.size);
      this.#head = isKept && this.size === 0 ? more : concat([this.#head, more]);
    }
    this.size += bytes.length;
    if (search && !this.#contains) this.#search(bytes, search);
    if (!this.#isWhole) return;
    for (const hash of this.#hashes) hash.update(bytes);
    if (this.#resumableHash) this.#hashState = this.#resumableHash.update(this.#hashState, bytes);
    folder?.append(this.#id, bytes);
  }

  /** Call as soon as it is known to be incomplete, which spares hashing it. */
  dropHashes(): void {
    this.#isWhole = false;
  }

  gap(): void {
    this.#hasGap = true;
    this.#tail = NO_BYTES;
  }

  /** Packs what is known so far, or unpacks that. It needs a `resumableHash`. */
  transfer(transfer: Transfer): void {
    this.size = transfer.number(this.size);
    this.#hasGap = transfer.flag(this.#hasGap);
    this.#isWhole = transfer.flag(this.#isWhole);
    this.#head = concat([transfer.bytes(this.#head)]);
    this.#hashState = concat([transfer.bytes(this.#hashState)]);
  }

  async finish(isComplete: boolean, flaw?: Flaw): Promise<FileFacts> {
    const { hashes: names, folder } = this.#options, hashes: FileFacts["hashes"] = {};
    if (isComplete) this.#hashes.forEach((hash, at) => hashes[names[at]!] = hash.digest("hex"));
    if (isComplete && this.#resumableHash) hashes.sha256 = this.#resumableHash.digest(this.#hashState);
    folder?.finish(this.#id, hashes.sha256);
    const type = this.#head.length < (isComplete ? 1 : LEAST_HEAD_BYTES)
      ? null
      : await (typeOf ??= (await import("./file_type.ts")).typeOf)(this.#head);
    return { size: this.size, type, isComplete, hashes, contains: this.#contains, flaw };
  }

  #search(bytes: Uint8Array, { finder, longest }: NonNullable<ContentOptions["search"]>): void {
    const seam = concat([this.#tail, bytes.subarray(0, longest)]);
    for (const part of [seam, bytes]) {
      finder.open(part, 0);
      this.#contains ||= finder.contains(0, part.length);
    }
    this.#tail = concat([(bytes.length < longest ? seam : bytes).subarray(-longest)]);
  }
}

let typeOf: ((head: Uint8Array) => Promise<string | null>) | undefined;
