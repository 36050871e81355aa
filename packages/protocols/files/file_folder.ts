import fs from "node:fs";
import { attempt } from "@capseek/handlers";
import { makeFolder, pathIn } from "@capseek/handlers/folder";

/** Anybody may read what is saved, as far as the umask allows, and nobody run it. */
const MODE = 0o644;

/**
 * Where files are saved, each under its SHA-256. They are written to a hidden folder inside it, since the hash is known
 * only at the end, and whether a file is listed only after that.
 */
export class FileFolder {
  /** How many distinct files have been saved, and how many of those that were listed have not, being incomplete. */
  savedCount = 0;
  incompleteCount = 0;
  readonly #path: string;
  readonly #removeIfEmpty: () => void;
  readonly #hidden: string;

  constructor(path: string) {
    this.#path = path;
    this.#removeIfEmpty = makeFolder(path);
    this.#hidden = attempt(`write to ${path}`, () => fs.mkdtempSync(pathIn(path, ".capseek-")));
  }

  /** Adds to the file of a body. */
  append(id: number, bytes: Uint8Array): void {
    attempt(`write to ${this.#path}`, () => fs.appendFileSync(pathIn(this.#hidden, String(id)), bytes, { mode: MODE }));
  }

  /** Ends that file. Without a hash, it is dropped. */
  finish(id: number, sha256: string | undefined): void {
    const written = pathIn(this.#hidden, String(id));
    if (!fs.existsSync(written)) return;
    attempt(
      `write to ${this.#path}`,
      () => sha256 ? fs.renameSync(written, pathIn(this.#hidden, sha256)) : fs.rmSync(written),
    );
  }

  /** Puts a file that is listed in its place. What has its name already is replaced, and a link is not followed. */
  keep(sha256: string | null): void {
    if (sha256 === null) this.incompleteCount++;
    if (sha256 === null || !fs.existsSync(pathIn(this.#hidden, sha256))) return;
    const path = pathIn(this.#path, sha256);
    attempt(`write ${path}`, () => fs.renameSync(pathIn(this.#hidden, sha256), path));
    this.savedCount++;
  }

  /** Deletes the files that were not listed. */
  close(): void {
    fs.rmSync(this.#hidden, { recursive: true, force: true });
    this.#removeIfEmpty();
  }
}
