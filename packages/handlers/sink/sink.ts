import type { WarningListener } from "@capseek/codec";
import type { Handlers, MaybePromise } from "../handlers.ts";
import type { Source } from "../source/source.ts";

/** Where a capture is written: the one shape that the writer uses. Calls must not overlap. */
export interface Sink {
  /** For messages. */
  readonly name: string;
  /** If not, each write must follow the previous one. */
  readonly seekable: boolean;
  /** Equal for two sources or sinks exactly if they are the same file, where that can be told. */
  readonly fileId?: unknown;
  /** What is there already, when appending to something that can be read back. */
  readonly existing?: Source;
  /** For a file that appears on `close`: makes it appear under another name instead, which is returned. */
  setAside?(): string;
  /** Writes all of `bytes`. */
  write(bytes: Uint8Array, offset: number): MaybePromise<void>;
  truncate?(length: number): MaybePromise<void>;
  /** Makes what was written durable, where that applies. */
  sync(): MaybePromise<void>;
  /** Ends a successful write. */
  close(): MaybePromise<void>;
  /** Ends a failed write. A file that was made for it and holds nothing, or was never put in place, is removed. */
  abandon(reason: unknown): MaybePromise<void>;
}

/** How a local file is opened for writing. */
export interface FileSinkOptions {
  /** Gives a new file the owner and permissions of the one at this path, whose content it is to hold. */
  readonly accessOf?: string;
  /** Go on although another process has the file open for writing. */
  readonly ignoreWriters?: boolean;
  /** Let another thread write a large file that appears only on `close`. */
  readonly writeBehind?: boolean;
  readonly onWarning?: WarningListener;
}

/** Anything that a capture can be written to. */
export type Output = string | URL | WritableStream<Uint8Array> | Handlers;
