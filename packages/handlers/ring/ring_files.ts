/**
 * The files of a ring that is being recorded. It is an entry of its own, so that only recording loads it.
 *
 * @module
 */
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { CaptureError, messageOf, type WarningListener } from "@capseek/codec";
import { formatBytes } from "@capseek/codec/text";
import { CATALOGUE_FOLDER } from "../files/list_files.ts";
import { makeFolder, pathIn } from "../folder.ts";
import { attempt, errnoOf, orNothing } from "../system/system_error.ts";
import { writeAll } from "../system/write_all.ts";
import { openFileSink } from "../sink/file_sink.ts";
import type { Sink } from "../sink/sink.ts";

export { replaceFile, saveRanges, truncateFile } from "./cut_out.ts";

/** A file's name has the time at which it was begun, in UTC. */
const NAME = /^ring-(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d\.\d{3})Z\.pcapng$/;

/** Listings pass over these. */
const [LOCK_NAME, NEW_NAME] = [".capseek-lock", ".capseek-new"];

/** A file's mark is among so many of its first bytes. */
const HEAD_BYTES = 256;

/** A full disk is told of at most this often. */
const FULL_DISK_MS = 60_000;

/** The indexes are measured at most this often, and for no more than a fiftieth of the time. */
const [MEASURE_MS, MEASURE_FACTOR] = [500, 50];

/**
 * What the header of a recorded file says, and without which no file is deleted. It has the file's own name, so a copy
 * or a slice of one lacks it.
 */
export const markOf = (name: string): string => `(recorded as ${name})`;

/** How much is kept. The file that is being written always is. */
export interface Retention {
  readonly bytes?: number;
  readonly ms?: number;
}

interface RingFile {
  readonly name: string;
  length: number;
  endedAt: number;
}

/** Writes a ring's files one after another, and deletes the oldest. Nothing here waits for the disk unless it is full. */
export class RingFiles {
  readonly folder: string;
  /** How many of the oldest files have been deleted. */
  deletedCount = 0;
  readonly #keep: Retention;
  readonly #warn: WarningListener;
  readonly #lock: Sink;
  /** The recorded files that have ended, oldest first. */
  #ended: RingFile[];
  #endedBytes = 0;
  #indexBytes = 0;
  #current: RingFile & { readonly number: number; readonly fd: number } | undefined;
  /** By their numbers, the names of files that are yet to get their first bytes. */
  readonly #planned = new Map<number, string>();
  #lastNameMs: number;
  /** Syncs follow each other, and so do deletions. */
  #syncing: Promise<unknown> = Promise.resolve();
  #deleting: Promise<unknown> = Promise.resolve();
  #isSyncing = false;
  #measureAt = 0;
  #warnAt = 0;
  #hasWarnedOfIndexes = false;

  private constructor(folder: string, { keep, warn }: { keep: Retention; warn: WarningListener }, lock: Sink) {
    const names = attempt(`list ${folder}`, () => fs.readdirSync(folder)).filter((name) => NAME.test(name)).sort();
    [this.folder, this.#keep, this.#warn, this.#lock] = [folder, keep, warn, lock];
    this.#lastNameMs = Date.parse(names.at(-1)?.replace(NAME, "$1-$2-$3T$4:$5:$6Z") ?? "") || 0;
    this.#ended = names.flatMap((name) => {
      const stats = this.#isRecorded(name) && fs.statSync(this.pathOf(name), { throwIfNoEntry: false });
      return stats ? { name, length: stats.size, endedAt: stats.mtimeMs } : [];
    });
    this.#endedBytes = this.#ended.reduce((sum, { length }) => sum + length, 0);
  }

  /** Makes the folder if need be, and shuts other recorders out of it. */
  static async open(folder: string, settings: { keep: Retention; warn: WarningListener }): Promise<RingFiles> {
    makeFolder(folder);
    const lock = await openFileSink(pathIn(folder, LOCK_NAME), "a", { ignoreWriters: true }).catch((cause) => {
      if (!(cause instanceof CaptureError && cause.code === "LOCKED")) throw cause;
      throw new CaptureError("LOCKED", `Cannot record to ${folder}: another capseek is recording there`, { cause });
    });
    try {
      return new RingFiles(folder, settings, lock);
    } catch (error) {
      await lock.close();
      throw error;
    }
  }

  /** The recorded files that have ended, oldest first. */
  get ended(): readonly Readonly<RingFile>[] {
    return this.#ended;
  }

  pathOf(name: string): string {
    return pathIn(this.folder, name);
  }

  /** Where the bytes are kept that had to be cut out of a file. They are counted and deleted along with it. */
  tornPathOf(name: string): string {
    return pathIn(this.pathOf(CATALOGUE_FOLDER), `${name}.torn`);
  }

  /** Chooses the name of the file with this number. It sorts last, even if the clock has gone back. */
  plan(number: number): string {
    this.#lastNameMs = Math.max(Date.now(), this.#lastNameMs + 1);
    const name = `ring-${new Date(this.#lastNameMs).toISOString().replace(/[-:]/g, "")}.pcapng`;
    this.#planned.set(number, name);
    return name;
  }

  /** Adds whole blocks to a file, which is the last or a new one. */
  append(number: number, blocks: Uint8Array): void {
    if (this.#current?.number !== number) this.#begin(number, blocks);
    else {
      const file = this.#current;
      this.#write(file.fd, this.pathOf(file.name), blocks, file.length);
      file.length += blocks.length;
    }
    this.#dropExcess();
  }

  /** Whether somebody has deleted the file that is being written, so that what is added to it would be lost. */
  hasLostFile(): boolean {
    return this.#current !== undefined && fs.fstatSync(this.#current.fd).nlink === 0;
  }

  /** Call about once a second. It has what was written made durable, and what has become too old deleted. */
  tend(): void {
    const file = this.#current;
    if (file && !this.#isSyncing) {
      this.#isSyncing = true;
      this.#sync(file).then(() => this.#isSyncing = false);
    }
    if (performance.now() >= this.#measureAt) this.#deleting = this.#deleting.then(() => this.#measure());
    this.#dropExcess();
  }

  /** Makes all durable, and measures the indexes one last time. */
  async close(): Promise<void> {
    try {
      await this.#deleting;
      await this.#measure();
      this.#dropExcess();
      this.#endFile();
      await Promise.all([this.#syncing, this.#deleting]);
    } finally {
      await this.#lock.close();
    }
  }

  /** A file gets its name only once it has its header, so that no reader finds it empty. */
  #begin(number: number, blocks: Uint8Array): void {
    const name = this.#planned.get(number)!, [path, hidden] = [this.pathOf(name), this.pathOf(NEW_NAME)];
    this.#planned.delete(number);
    this.#endFile();
    if (!fs.existsSync(this.pathOf(LOCK_NAME))) {
      throw new CaptureError(
        "NOT_FOUND",
        `Cannot go on recording to ${this.folder}: it has been removed, or its ${LOCK_NAME}`,
      );
    }
    fs.rmSync(hidden, { force: true });
    const fd = this.#withRoom(() => attempt(`create ${path}`, () => fs.openSync(hidden, "wx")));
    try {
      this.#write(fd, path, blocks, 0);
      if (fs.existsSync(path)) throw new CaptureError("EXISTS", `Cannot create ${path}: it exists`);
      this.#withRoom(() => attempt(`create ${path}`, () => fs.renameSync(hidden, path)));
    } catch (error) {
      fs.closeSync(fd);
      throw error;
    }
    this.#current = { name, number, fd, length: blocks.length, endedAt: Infinity };
    this.#syncing = this.#syncing.then(async () => {
      // Windows cannot sync a folder.
      const folder = await fs.promises.open(this.folder, "r").catch(() => undefined);
      await folder?.sync().catch(() => {});
      await folder?.close();
    });
  }

  #endFile(): void {
    const file = this.#current;
    if (!file) return;
    if (this.hasLostFile()) {
      const message = `${this.pathOf(file.name)} was deleted while it was being written, so its packets are lost`;
      this.#warn({ code: "RING", message });
    } else {
      this.#ended.push({ name: file.name, length: file.length, endedAt: Date.now() });
      this.#endedBytes += file.length;
    }
    this.#current = undefined;
    this.#syncing = this.#sync(file).then(() => fs.closeSync(file.fd));
  }

  #sync({ name, fd }: { name: string; fd: number }): Promise<unknown> {
    return this.#syncing = this.#syncing.then(async () => {
      const error = await new Promise((resolve) => fs.fdatasync(fd, resolve));
      if (error) this.#warn({ code: "RING", message: `Cannot sync ${this.pathOf(name)}: ${messageOf(error)}` });
    });
  }

  /** If it fails, the file ends with a whole block. */
  #write(fd: number, path: string, blocks: Uint8Array, offset: number): void {
    try {
      this.#withRoom(() => writeAll(path, fd, blocks, offset));
    } catch (error) {
      orNothing(() => fs.ftruncateSync(fd, offset));
      throw error;
    }
  }

  /** Does work again for as long as the disk is full, and there is an old file to free. */
  #withRoom<Result>(work: () => Result): Result {
    for (;;) {
      try {
        return work();
      } catch (error) {
        const isFull = ["ENOSPC", "EDQUOT"].includes(errnoOf((error as Error).cause) ?? "");
        if (!isFull || this.#ended.length === 0) throw error;
        for (const path of this.#takeOldest()) orNothing(() => fs.rmSync(path));
        if (performance.now() < this.#warnAt) continue;
        this.#warnAt = performance.now() + FULL_DISK_MS;
        const message = `The disk is full, so the oldest recorded files in ${this.folder} are deleted to go on`;
        this.#warn({ code: "RING", message });
      }
    }
  }

  #dropExcess(): void {
    const { bytes = Infinity, ms = Infinity } = this.#keep;
    const isOver = (oldest: RingFile): boolean =>
      this.#endedBytes + this.#indexBytes + (this.#current?.length ?? 0) > bytes || oldest.endedAt < Date.now() - ms;
    while (this.#ended.length > 0 && isOver(this.#ended[0]!)) {
      for (const path of this.#takeOldest()) {
        this.#deleting = this.#deleting.then(() => fs.promises.rm(path, { force: true })).catch((error) =>
          this.#warn({ code: "RING", message: `Cannot delete ${path}: ${messageOf(error)}` })
        );
      }
    }
  }

  /** Forgets the oldest file, and returns the paths to delete. Somebody may have put another file in its place. */
  #takeOldest(): string[] {
    const { name, length } = this.#ended.shift()!;
    this.#endedBytes -= length;
    if (!this.#isRecorded(name)) return [];
    this.deletedCount++;
    const beside = [pathIn(this.pathOf(CATALOGUE_FOLDER), `${name}.capseek`), this.tornPathOf(name)].filter((path) => {
      const size = fs.statSync(path, { throwIfNoEntry: false })?.size;
      this.#indexBytes = Math.max(0, this.#indexBytes - (size ?? 0));
      return size !== undefined;
    });
    return [this.pathOf(name), ...beside];
  }

  #isRecorded(name: string): boolean {
    const path = this.pathOf(name), head = Buffer.alloc(HEAD_BYTES);
    const fd = orNothing(() => fs.lstatSync(path).isFile() ? fs.openSync(path, "r") : undefined);
    if (fd === undefined) return false;
    orNothing(() => fs.readSync(fd, head, 0, HEAD_BYTES, 0));
    fs.closeSync(fd);
    return head.readUint32BE(0) === 0x0a0d0d0a && head.includes(markOf(name));
  }

  /** Adds the indexes up, and forgets the files that somebody has taken away. */
  async #measure(): Promise<void> {
    if (this.#keep.bytes === undefined) return;
    const begun = performance.now(), newest = this.#ended.at(-1)?.name ?? "", indexes = this.pathOf(CATALOGUE_FOLDER);
    this.#measureAt = Infinity;
    const names = await fs.promises.readdir(this.folder).then((all) => new Set(all), () => undefined);
    this.#ended = this.#ended.filter(({ name }) => name > newest || names?.has(name) !== false);
    this.#endedBytes = this.#ended.reduce((sum, { length }) => sum + length, 0);
    let bytes = 0;
    for (const name of await fs.promises.readdir(indexes).catch(() => [])) {
      bytes += await fs.promises.stat(pathIn(indexes, name)).then(({ size }) => size, () => 0);
    }
    this.#indexBytes = bytes;
    if (bytes > this.#keep.bytes / 2 && !this.#hasWarnedOfIndexes) {
      this.#hasWarnedOfIndexes = true;
      const message = `The indexes take ${formatBytes(bytes)} of the ${formatBytes(this.#keep.bytes)} that --keep ` +
        "allows, which leaves little for packets. Give a larger --keep, or fewer files with a larger --rotate";
      this.#warn({ code: "RING", message });
    }
    this.#measureAt = begun + Math.max(MEASURE_MS, MEASURE_FACTOR * (performance.now() - begun));
  }
}
