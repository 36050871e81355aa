import type { Compression } from "@capseek/codec";
import { hasChanged, type Identity } from "../source/identity.ts";
import { Queue } from "../system/queue.ts";
import { type Compressed, readBytes, type Source } from "../source/source.ts";
import type { Checkpoint, Checkpoints, Recording } from "./checkpoints/checkpoint.ts";
import { Content, type ContentOptions, shortened } from "./content.ts";
import { Spans } from "./checkpoints/spans.ts";
import type { PassThreads } from "./pass/pass_task.ts";

/** Compressed data ends with its checksum, so these bytes show a replacement that the size and the times do not. */
const TAIL_BYTES = 32;

/**
 * The content of a compressed source. Whether the stored bytes have changed is asked whenever a piece of work begins,
 * and not on each read: a file that is still being written would be decompressed from its start over and over.
 */
export class DecompressingSource implements Source {
  readonly name: string;
  readonly seekable: boolean;
  readonly fileId: unknown;
  readonly path: string | undefined;
  readonly url: URL | undefined;
  readonly compressed: Compressed;
  readonly #queue = new Queue();
  #content: Content;
  /** The index's checkpoints, and the reading through them, which takes the place of `#content`. */
  #checkpoints: Checkpoints | undefined;
  #spans: Spans | undefined;
  /** Of the stored bytes, from before `#content` read any. */
  #version: { identity: Identity; tail: string } | undefined;
  /** How far any version has been read. */
  #reach = 0;
  #threads: PassThreads | undefined;

  constructor(stored: Source, compression: Compression) {
    this.name = stored.name;
    this.seekable = stored.seekable;
    this.fileId = stored.fileId;
    this.path = stored.path;
    this.url = stored.url;
    this.compressed = {
      compression,
      stored,
      record: () => this.#queue.run(() => this.#record()),
      enterAt: (checkpoints) => this.#checkpoints = checkpoints,
      useThreads: (threads) => this.#threads = threads,
    };
    this.#content = new Content(stored, compression);
  }

  get ending(): Source["ending"] {
    // The stored bytes may be a damaged member of a zip.
    return this.compressed.stored.ending ?? this.#spans?.checkpoints.pass.ending ?? this.#content.ending;
  }

  read(buffer: Uint8Array, offset: number, atLeast: number = buffer.length): Promise<number> {
    return this.#queue.run(async () => {
      // A walk begins at the start, or goes on from an earlier place and asks for more at an end that was found before.
      const asksForMore = atLeast < buffer.length && offset + atLeast > this.#length;
      if (this.seekable && (offset === 0 || asksForMore || this.#version === undefined)) await this.#refresh();
      if (this.#checkpoints !== this.#spans?.checkpoints) await this.#takeUpCheckpoints();
      const count = await this.#spans?.read(buffer, offset, atLeast) ??
        await this.#content.read(buffer, offset, atLeast);
      if (offset > this.#length && offset <= this.#reach) throw shortened(this.name, offset);
      if (count > 0) this.#reach = Math.max(this.#reach, offset + count);
      return count;
    });
  }

  /** What is read after this is no older than the identity, so an index may be stored under it. */
  identity(): Promise<Identity> {
    return this.#queue.run(() => this.#refresh());
  }

  async close(): Promise<void> {
    await this.#content.close();
    await this.#spans?.close();
    await this.compressed.stored.close();
  }

  get #length(): number {
    return this.#spans?.checkpoints.pass.length ?? this.#content.length;
  }

  async #takeUpCheckpoints(): Promise<void> {
    const { stored, compression } = this.compressed;
    if (this.#checkpoints && hasChanged(this.#checkpoints.identity, this.#version!.identity)) {
      this.#checkpoints = undefined;
    }
    await this.#spans?.close();
    this.#spans = this.#checkpoints && new Spans(stored, compression, this.#checkpoints);
  }

  async #record(): Promise<Recording> {
    const found: Checkpoint[] = [];
    if (!this.#version) await this.#refresh();
    const content = await this.#startAfresh({ found });
    return {
      take: () => found.splice(0),
      finish: async (signal) => {
        while (!await this.#queue.run(async () => content !== this.#content || await content.goOn())) {
          signal?.throwIfAborted();
        }
        return content === this.#content ? content.report : undefined;
      },
    };
  }

  async #startAfresh(options: ContentOptions): Promise<Content> {
    const { stored, compression } = this.compressed;
    const stale = [this.#content, this.#spans];
    const storedSize = this.#version!.identity.size;
    this.#content = new Content(stored, compression, { ...options, storedSize, threads: this.#threads });
    this.#checkpoints = this.#spans = undefined;
    for (const reading of stale) await reading?.close();
    return this.#content;
  }

  /** Drops all that was derived from the stored bytes, if they have changed. */
  async #refresh(): Promise<Identity> {
    const { stored } = this.compressed;
    const identity = await stored.identity();
    // A remote source keeps to the version that it opened.
    const tail = String(stored.url ? [] : await readBytes(stored, Math.max(0, identity.size - TAIL_BYTES), TAIL_BYTES));
    if (this.#version && !hasChanged(this.#version.identity, identity) && tail === this.#version.tail) return identity;
    this.#version = { identity, tail };
    await this.#startAfresh({});
    return identity;
  }
}
