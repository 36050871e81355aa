import fs from "node:fs";
import type { CaptureError } from "@capseek/codec";
import { fileIdOf } from "../system/file_id.ts";
import { keepAccess } from "./keep_access.ts";
import { checkNotLocked, lock, type Release } from "./lock.ts";
import { feederOf, writerOf } from "./other_writers.ts";
import { examine, followLinks, nameBeside, syncFolderOf } from "./output_path.ts";
import type { FileSinkOptions, Sink } from "./sink.ts";
import { attempt, errnoOf, orNothing, systemError } from "../system/system_error.ts";
import { WritableFile } from "./writable_file.ts";
import { writingBehind } from "./write_behind.ts";

/** A hold on a file that is to be replaced. Whoever wrote to it meanwhile would write to a file without a name. */
class Claim {
  /** Missing if the file cannot be read. */
  file: WritableFile | undefined;
  readonly #path: string;
  readonly #ignoreWriters: boolean | undefined;
  #unlock: Release | undefined;

  constructor(path: string, { ignoreWriters }: FileSinkOptions) {
    this.#path = path;
    this.#ignoreWriters = ignoreWriters;
  }

  /** Locks the file that is at the path now, unless it is held already, and throws if another process is writing it. */
  async take(stats: fs.BigIntStats): Promise<void> {
    const path = this.#path;
    if (this.file?.fileId !== fileIdOf(stats, path)) {
      this.release();
      try {
        this.file = new WritableFile(path, attempt(`lock ${path}`, () => fs.openSync(path, "r")));
        this.#unlock = await lock(this.file, "replace");
      } catch (error) {
        checkNotLocked(path, error as CaptureError, this.#ignoreWriters);
      }
    }
    const refusal = !this.#ignoreWriters && await writerOf(path, stats);
    if (refusal) throw refusal;
  }

  release(): void {
    this.#unlock?.();
    this.file?.close();
    this.file = this.#unlock = undefined;
  }
}

/**
 * A file that is written under another name, and put in place on `close`. It is synced only if it replaces a file,
 * since only then could a power cut lose something that existed.
 */
export async function atomicSink(path: string, overwrite: boolean, options: FileSinkOptions): Promise<Sink> {
  const action = `create ${path}`;
  const before = examine(path);
  if (!overwrite && isTaken(path)) throw systemError(action, { code: "EEXIST" });
  const target = followLinks(path);
  const partial = nameBeside(target, "part");
  const claim = new Claim(path, options);
  let file: WritableFile;
  try {
    if (before) await claim.take(before);
    const refusal = before && !options.ignoreWriters && feederOf(path, before);
    if (refusal) throw refusal;
    // A replacement is private until it has the original's owner and group.
    file = new WritableFile(path, attempt(action, () => fs.openSync(partial, "wx", before ? 0o600 : 0o666)));
  } catch (error) {
    claim.release();
    throw error;
  }
  const sink = file.sinkNamed(path);
  let aside: string | undefined;
  const abandon = (): void => {
    try {
      file.close();
    } finally {
      claim.release();
      fs.rmSync(partial, { force: true });
    }
  };
  const replace = async (original: fs.BigIntStats): Promise<void> => {
    const held = claim.file?.fileId === fileIdOf(original, path);
    if (!held) await claim.take(original);
    const lost = await keepAccess(file.fd, original, claim.file?.fd);
    attempt(`sync ${path}`, () => fs.fsyncSync(file.fd));
    file.close();
    await claim.take(original);
    attempt(`replace ${path}`, () => renameOver(partial, target));
    syncFolderOf(target);
    if (lost.length > 0) {
      options.onWarning?.({ code: "PERMISSIONS", message: `${path} could not keep its ${lost.join(" or its ")}` });
    }
    if (original.nlink > 1) {
      options.onWarning?.({ code: "OUTPUT_NAME", message: `Other hard links to ${path} keep the old content` });
    }
  };
  const atomic = {
    ...sink,
    fileId: before && fileIdOf(before, path),
    sync: before ? sink.sync : () => {},
    abandon,
    setAside() {
      for (let number = 1; !aside || isTaken(aside); number++) {
        aside = `${target}.partial${number === 1 ? "" : `.${number}`}`;
      }
      return aside;
    },
    async close() {
      try {
        const original = overwrite && !aside && examine(target);
        if (original) return await replace(original);
        if (before) await keepAccess(file.fd, before, claim.file?.fd);
        file.close();
        attempt(action, () => renameToNew(partial, aside ?? target));
      } finally {
        abandon();
      }
    },
  };
  return options.writeBehind ? writingBehind(atomic, { path: partial, fd: file.fd }) : atomic;
}

/** A link that leads nowhere takes a name too. */
function isTaken(path: string): boolean {
  return orNothing(() => fs.lstatSync(path)) !== undefined;
}

function renameToNew(partial: string, target: string): void {
  try {
    // Unlike renaming, linking fails if the name has been taken meanwhile.
    fs.linkSync(partial, target);
  } catch (error) {
    if (isTaken(target)) throw Object.assign(error as Error, { code: "EEXIST" });
    fs.renameSync(partial, target);
  }
}

/** Windows and SMB cannot rename over a file that is open, but can move it aside, where its readers keep it. */
function renameOver(partial: string, target: string): void {
  try {
    return fs.renameSync(partial, target);
  } catch (error) {
    if (!["EPERM", "EACCES", "EBUSY"].includes(errnoOf(error) ?? "")) throw error;
  }
  const aside = nameBeside(target, "old");
  fs.renameSync(target, aside);
  try {
    fs.renameSync(partial, target);
  } catch (error) {
    fs.renameSync(aside, target);
    throw error;
  }
  orNothing(() => fs.unlinkSync(aside));
}
