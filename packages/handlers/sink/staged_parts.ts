/** A folder of parts that appear together. It is an entry of its own, so that only a split loads it. */
import fs from "node:fs";
import { sep } from "node:path";
import { CaptureError, invalid, someOf, type WarningListener } from "@capseek/codec";
import { fileIdOf } from "../system/file_id.ts";
import type { OutputCheck } from "./not_an_input.ts";
import { refuseBucket } from "./output_name.ts";
import { pathOf } from "../source/open_source.ts";
import { attempt, orNothing } from "../system/system_error.ts";
import type { EventLoopYielder } from "../system/event_loop.ts";
import { writeAll } from "../system/write_all.ts";
import { writerOf } from "./other_writers.ts";
import type { OutputCompression } from "./output_name.ts";
import { syncFolderOf } from "./output_path.ts";

const STAGE_PREFIX = ".capseek-split-";

/** The file in which a split lists its parts. It alone shows that a file may be removed. */
const RECORD = ".capseek-parts";

/** Up to this many files are synced before they replace others. With more, that would take longer than the split. */
const MOST_SYNCED = 256;

/** Looking for a file's writers takes a millisecond, so among earlier parts only this many of the last get it. */
const MOST_PROBED = 64;

/** A warning names no more files than this. */
const MOST_NAMED = 10;

const PIECE_BYTES = 262_144;

/** A part's line in the record, which no longer matches once the file has been changed or replaced. */
function lineFor(name: string, path: string): string {
  const stats = orNothing(() => fs.lstatSync(path));
  return `${name} ${stats?.size} ${stats?.mtimeMs}`;
}

/** What a folder of parts must know before anything is written. */
export interface StagedPartsOptions {
  /** Matches the name of every part that any split may have made. */
  readonly pattern: RegExp;
  /** Remove the recorded parts of an earlier split, once the new ones are complete. */
  readonly overwrite?: boolean;
  readonly ignoreWriters?: boolean;
  /** Checks each part that is to be removed. */
  readonly checkOutput: OutputCheck;
  readonly warn: WarningListener;
}

/**
 * Numbered files that grow in a hidden folder, and get their names only once all are complete. One is open for writing
 * at a time, however many there are.
 */
export class StagedParts {
  /** The path of the folder that the parts are for, with a separator at its end. */
  readonly folder: string;
  readonly #options: StagedPartsOptions;
  #stage = "";
  #created = false;
  #writing: { number: number; fd: number } | undefined;

  private constructor(folder: string, options: StagedPartsOptions) {
    this.folder = folder.endsWith(sep) ? folder : folder + sep;
    this.#options = options;
  }

  /** Makes the folder if need be, and throws now if the parts could not be put in place later. */
  static async open(folder: string | URL, options: StagedPartsOptions): Promise<StagedParts> {
    refuseBucket(folder);
    const path = pathOf(folder);
    if (!path) throw invalid("Cannot write parts there: expected the path of a local folder");
    if (orNothing(() => fs.statSync(path))?.isDirectory() === false) {
      throw invalid(`Cannot write parts to ${path}: it is a file, not a folder`);
    }
    const parts = new StagedParts(path, options);
    parts.#created = !fs.existsSync(path);
    attempt(`create ${path}`, () => fs.mkdirSync(path, { recursive: true }));
    await parts.#earlierParts();
    for (const name of parts.#names().filter((name) => name.startsWith(STAGE_PREFIX))) {
      const message = `${parts.folder}${name} is the unfinished work of another split; remove it if that one has ended`;
      options.warn({ code: "OUTPUT_NAME", message });
    }
    parts.#stage = attempt(`write to ${path}`, () => fs.mkdtempSync(parts.folder + STAGE_PREFIX));
    return parts;
  }

  /** Adds bytes to the end of a file, which is made if it is new. */
  append(number: number, bytes: Uint8Array): void {
    if (this.#writing?.number !== number) {
      this.#close();
      const fd = attempt(`write to ${this.folder}`, () => fs.openSync(this.#pathOf(number), "a"));
      this.#writing = { number, fd };
    }
    writeAll(`to ${this.folder}`, this.#writing.fd, bytes, null);
  }

  /** Replaces a complete file with its compressed form. `spare` is a number that no file has. */
  async compress(
    number: number,
    compression: OutputCompression,
    spare: number,
    yielder: EventLoopYielder,
  ): Promise<void> {
    const { compressingSink } = await import("../compression/compressing_sink.ts");
    const close = (): void => this.#close();
    const write = (bytes: Uint8Array): void => this.append(spare, bytes);
    const plain = { name: this.folder, seekable: false, write, sync() {}, close, abandon: close };
    const sink = await compressingSink(plain, compression);
    const action = `read back from ${this.folder}`;
    let fd: number | undefined;
    try {
      fd = attempt(action, () => fs.openSync(this.#pathOf(number), "r"));
      const { size } = attempt(action, () => fs.fstatSync(fd!));
      const piece = new Uint8Array(Math.min(size, PIECE_BYTES));
      for (let offset = 0, count = 1; offset < size && count > 0; offset += count) {
        await yielder.yieldIfDue();
        count = attempt(action, () => fs.readSync(fd!, piece, 0, piece.length, offset));
        await sink.write(piece.subarray(0, count), offset);
      }
    } catch (error) {
      await sink.abandon(error);
      throw error;
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
    await sink.close();
    attempt(`write to ${this.folder}`, () => fs.renameSync(this.#pathOf(spare), this.#pathOf(number)));
  }

  /** Puts the files in place under these names. Only then do an earlier split's other parts go, if there are new ones. */
  async publish(numbers: readonly number[], nameOf: (number: number) => string): Promise<void> {
    this.#close();
    const names = new Set(numbers.map(nameOf));
    const { earlier, foreign, unrecorded } = await this.#earlierParts(names);
    const warn = (message: string): void => this.#options.warn({ code: "OUTPUT_NAME", message });
    if (numbers.length === 0 && earlier.size + foreign.length > 0) {
      const kept = someOf([...earlier.keys(), ...foreign], MOST_NAMED);
      warn(`No part was written, so the earlier ones are still in ${this.folder}: ${kept}`);
      return this.abandon();
    }
    const syncs = earlier.size > 0 && numbers.length <= MOST_SYNCED;
    if (syncs) { for (const number of numbers) this.#sync(number); }
    // The record names the old parts too, so that a split which is cut short here leaves none unaccounted for.
    const lines = [...earlier.values(), ...numbers.map((number) => lineFor(nameOf(number), this.#pathOf(number)))];
    attempt(`write to ${this.folder}`, () => {
      fs.writeFileSync(this.#stage + sep + RECORD, lines.join("\n") + "\n");
      fs.renameSync(this.#stage + sep + RECORD, this.folder + RECORD);
    });
    for (const number of numbers) {
      const path = this.folder + nameOf(number);
      attempt(`create ${path}`, () => fs.renameSync(this.#pathOf(number), path));
    }
    if (unrecorded.length > 0) {
      const which = "that have changed since a split, or that no split is known to have written";
      warn(`Overwrote files in ${this.folder} ${which}: ${someOf(unrecorded, MOST_NAMED)}`);
    }
    if (syncs) syncFolderOf(this.#stage);
    for (const name of earlier.keys()) {
      if (!names.has(name)) attempt(`remove ${this.folder}${name}`, () => fs.unlinkSync(this.folder + name));
    }
    if (foreign.length > 0) {
      const others = foreign.length > 1 ? `; so are ${foreign.length - 1} more` : "";
      warn(
        `${this.folder}${foreign[0]} is left among the new parts, since no split is known to have written it${others}`,
      );
    }
    orNothing(() => fs.rmdirSync(this.#stage));
  }

  /** Keeps the files in a folder of their own, under names that say that they are not all. Returns that folder. */
  setAside(numbers: readonly number[], nameOf: (number: number) => string): string {
    this.#close();
    let aside = `${this.folder}split.partial`;
    for (let count = 2; fs.existsSync(aside); count++) aside = `${this.folder}split.partial.${count}`;
    for (const number of numbers) {
      orNothing(() => fs.renameSync(this.#pathOf(number), `${this.#stage}${sep}${nameOf(number)}.partial`));
    }
    attempt(`create ${aside}`, () => fs.renameSync(this.#stage, aside));
    return aside;
  }

  /** Removes all that has not been put in place, and the folder if it was made for this and is empty. */
  abandon(): void {
    orNothing(() => this.#close());
    orNothing(() => fs.rmSync(this.#stage, { recursive: true, force: true }));
    if (this.#created) orNothing(() => fs.rmdirSync(this.folder));
  }

  /**
   * An earlier split's parts and the files to be `replaced`, which must all be removable; those of them that the record
   * does not match; and others named like parts.
   */
  async #earlierParts(
    replaced?: ReadonlySet<string>,
  ): Promise<{ earlier: Map<string, string>; unrecorded: string[]; foreign: string[] }> {
    const { pattern, overwrite, ignoreWriters, checkOutput } = this.#options;
    const alike = this.#names().filter((name) => pattern.test(name)).sort();
    const recorded = new Set(orNothing(() => fs.readFileSync(this.folder + RECORD, "utf8"))?.split("\n"));
    const lines = alike.map((name) => [name, lineFor(name, this.folder + name)] as const);
    const earlier = new Map(lines.filter(([name, line]) => recorded.has(line) || replaced?.has(name)));
    const names = [...earlier.keys()];
    if (alike.length > 0 && !overwrite) {
      const what = names.length > 0 ? "an earlier split is" : "files named like parts are";
      const message = `Cannot write parts: ${what} there, starting with ${this.folder}${names[0] ?? alike[0]}`;
      throw new CaptureError("EXISTS", message);
    }
    for (let at = 0; at < alike.length; at++) {
      const path = this.folder + alike[at];
      const stats = orNothing(() => fs.statSync(path, { bigint: true }));
      if (!stats) continue;
      checkOutput({ name: path, fileId: fileIdOf(stats, path) });
      if (!earlier.has(alike[at]!)) continue;
      if (!stats.isFile()) throw invalid(`Cannot replace ${path}: it is not a regular file`);
      const refusal = !ignoreWriters && at >= alike.length - MOST_PROBED && await writerOf(path, stats);
      if (refusal) throw refusal;
    }
    const unrecorded = names.filter((name) => !recorded.has(earlier.get(name)!));
    return { earlier, unrecorded, foreign: alike.filter((name) => !earlier.has(name)) };
  }

  #names(): string[] {
    return attempt(`list ${this.folder}`, () => fs.readdirSync(this.folder));
  }

  #pathOf(number: number): string {
    return `${this.#stage}${sep}${number}.part`;
  }

  #sync(number: number): void {
    attempt(`sync ${this.folder}`, () => {
      this.#writing = { number, fd: fs.openSync(this.#pathOf(number), "a") };
      fs.fsyncSync(this.#writing.fd);
    });
    this.#close();
  }

  #close(): void {
    const file = this.#writing;
    this.#writing = undefined;
    if (file) attempt(`write to ${this.folder}`, () => fs.closeSync(file.fd));
  }
}
