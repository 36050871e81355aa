import fs from "node:fs";
import { CaptureError } from "@capseek/codec";
import { memberPathOf } from "../archives/locate.ts";
import type { Identity } from "./identity.ts";
import { forgetInput, noteInput, noteReadFailure } from "./open_inputs.ts";
import type { Source } from "./source.ts";
import { StreamSource } from "./stream_source.ts";
import { exactIdOf, fileIdOf } from "../system/file_id.ts";
import { type FileStats, statPath } from "../system/file_stats.ts";
import { deno } from "../system/libc.ts";
import { attempt, orNothing, systemError } from "../system/system_error.ts";
import { systemPath } from "../system/system_path.ts";

/**
 * The identity of an open file. The change time is part of it because a modification time can be set back. Both are
 * cut to what Deno reports (milliseconds and seconds), so that Deno and Node can share an index.
 */
export function identityOf(stats: FileStats): Identity {
  const stamp = `file:${stats.mtimeMs}/${stats.ctimeMs / 1000n}`;
  return { size: Number(stats.size), stamp, file: String(stats.ino) };
}

/** A local file, read synchronously: a cached read takes microseconds, and a trip through the thread pool far more. */
export class FileSource implements Source {
  readonly name: string;
  readonly path: string;
  readonly seekable = true;
  readonly synchronous = true;
  readonly fileId: string;
  readonly virtual: boolean;
  #fd: number;

  constructor(path: string, fd: number) {
    this.fileId = fileIdOf(fs.fstatSync(fd, { bigint: true }), path, fd);
    this.name = this.path = path;
    this.virtual = systemPath(path) !== path;
    this.#fd = fd;
  }

  /** The descriptor. The system reuses its number after `close`, so that is checked for. */
  get fd(): number {
    if (this.#fd < 0) throw new CaptureError("CLOSED", `Cannot use ${this.name}: it is closed`);
    return this.#fd;
  }

  read(buffer: Uint8Array, offset: number): number {
    let total = 0;
    try {
      while (total < buffer.length) {
        const count = this.readSome(total === 0 ? buffer : buffer.subarray(total), offset + total);
        if (count === 0) break;
        total += count;
      }
    } catch (error) {
      throw noteReadFailure(this.fileId, systemError(`read ${this.name}`, error, offset + total));
    }
    return total;
  }

  protected readSome(buffer: Uint8Array, offset: number): number {
    return fs.readSync(this.fd, buffer, 0, buffer.length, offset);
  }

  identity(): Identity {
    // No other file can have its inode while it is open, and Deno is far quicker to ask by path.
    const { fd } = this, byPath = deno && !this.virtual ? orNothing(() => statPath(this.path)) : undefined;
    if (byPath && exactIdOf(byPath) === this.fileId) return identityOf(byPath);
    return identityOf(attempt(`examine ${this.name}`, () => fs.fstatSync(fd, { bigint: true })));
  }

  close(): void {
    const fd = this.#fd;
    this.#fd = -1;
    forgetInput(this);
    if (fd >= 0) attempt(`close ${this.name}`, () => fs.closeSync(fd));
  }
}

/** Opens a path for reading. A named pipe or a device is read as a stream. */
export async function openFileSource(path: string): Promise<Source> {
  const action = `open ${path}`;
  const stats = attempt(action, () => statPath(systemPath(path)));
  if (stats.isDirectory()) throw systemError(action, { code: "EISDIR" });
  if (stats.isFile()) {
    const source = new FileSource(path, attempt(action, () => fs.openSync(systemPath(path), "r")));
    noteInput(source, source.fileId);
    return source;
  }
  const file = await fs.promises.open(path, "r").catch((error) => Promise.reject(systemError(action, error)));
  noteInput(file, fileIdOf(stats, path));
  const buffer = new Uint8Array(65_536);
  return new StreamSource(path, {
    async next() {
      const { bytesRead } = await file.read(buffer, 0, buffer.length, null);
      return bytesRead === 0 ? undefined : buffer.subarray(0, bytesRead);
    },
    // Not awaited: closing waits for a read that may never end.
    close: () => (forgetInput(file), void file.close().catch(() => {})),
  });
}

/** The size of the regular file at a path, or of the archive that it is in; `undefined` if there is none. */
export function sizeAt(path: string): number | undefined {
  const file = memberPathOf(path)?.archive ?? path;
  const stats = attempt(`examine ${path}`, () => fs.statSync(systemPath(file), { throwIfNoEntry: false }));
  return stats?.isFile() ? stats.size : undefined;
}

/** False once a source's path names another file. A path that names nothing may yet come back. */
export function isStillAt({ path, fileId }: Source): boolean {
  if (memberPathOf(path!)) return true;
  const stats = attempt(
    `examine ${path}`,
    () => fs.statSync(systemPath(path!), { bigint: true, throwIfNoEntry: false }),
  );
  return !stats || fileIdOf(stats, path!) === fileId;
}
