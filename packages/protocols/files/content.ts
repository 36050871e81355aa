import type { Hash } from "node:crypto";
import process from "node:process";
import { concat } from "@capseek/codec";
import type { Finder } from "@capseek/search";
import type { FileFolder } from "./file_folder.ts";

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
}

/** What has been found out about one. */
export interface FileFacts {
  readonly size: number;
  readonly type: string | null;
  readonly isComplete: boolean;
  /** In hexadecimal. An incomplete file has none. */
  readonly hashes: Partial<Record<HashName, string>>;
  /** Whether it has what is searched for. */
  readonly contains: boolean;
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
  #head: Uint8Array = NO_BYTES;
  /** The last bytes, in which a match may begin. */
  #tail: Uint8Array = NO_BYTES;
  #hasGap = false;
  #contains = false;

  constructor(id: number, options: ContentOptions) {
    this.#id = id;
    this.#options = options;
    this.#hashes = options.hashes.map((name) => process.getBuiltinModule("node:crypto").createHash(name));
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
    if (this.#hasGap) return;
    for (const hash of this.#hashes) hash.update(bytes);
    folder?.append(this.#id, bytes);
  }

  gap(): void {
    this.#hasGap = true;
    this.#tail = NO_BYTES;
  }

  async finish(isComplete: boolean): Promise<FileFacts> {
    const { hashes: names, folder } = this.#options, hashes: FileFacts["hashes"] = {};
    if (isComplete) this.#hashes.forEach((hash, at) => hashes[names[at]!] = hash.digest("hex"));
    folder?.finish(this.#id, hashes.sha256);
    const type = this.#head.length < (isComplete ? 1 : LEAST_HEAD_BYTES)
      ? null
      : await (typeOf ??= (await import("./file_type.ts")).typeOf)(this.#head);
    return { size: this.size, type, isComplete, hashes, contains: this.#contains };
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
