import fs from "node:fs";
import { FileSource } from "../source/file_source.ts";
import { deno, type DenoFile } from "../system/libc.ts";
import { writeAll } from "../system/write_all.ts";
import type { Sink } from "./sink.ts";
import { attempt } from "../system/system_error.ts";

/**
 * A local file that can be locked and written. Deno can lock only a file that it opened through its own API, and on
 * SMB a lock shuts out every other descriptor, so once there is such a file all reading and writing goes through it.
 */
export class WritableFile extends FileSource {
  #own: DenoFile | undefined;

  /** Opens Deno's own file, for the sake of its lock. */
  throughDeno(write: boolean): DenoFile {
    return this.#own ??= deno!.openSync(this.path, { read: true, write });
  }

  protected override readSome(buffer: Uint8Array, offset: number): number {
    if (!this.#own) return super.readSome(buffer, offset);
    this.#own.seekSync(offset, 0);
    return this.#own.readSync(buffer) ?? 0;
  }

  /** The part of a sink that changes this file, which messages call `name`. */
  sinkNamed(name: string): Required<Pick<Sink, "name" | "seekable" | "fileId" | "write" | "truncate" | "sync">> {
    return {
      name,
      seekable: true,
      fileId: this.fileId,
      write: (bytes, offset) => writeAll(name, this.#own ?? this.fd, bytes, offset),
      truncate: (length) =>
        attempt(`cut ${name}`, () => this.#own ? this.#own.truncateSync(length) : fs.ftruncateSync(this.fd, length)),
      sync: () => attempt(`sync ${name}`, () => this.#own ? this.#own.syncDataSync() : fs.fdatasyncSync(this.fd)),
    };
  }

  override close(): void {
    const own = this.#own;
    this.#own = undefined;
    own?.close();
    super.close();
  }
}
