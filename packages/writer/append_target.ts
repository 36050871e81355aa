import {
  CaptureError,
  detectCompression,
  detectFormat,
  DIAGNOSIS_BYTES,
  type Limits,
  messageOf,
  notACapture,
  type Progress,
  type WarningListener,
} from "@capseek/codec";
import { readBytes, readPieces, type Source } from "@capseek/handlers";
import { compressedTarget, moveBack, openSink, type Output, type Sink } from "@capseek/handlers/sink";
import { CaptureIndex, damageOf, type Lookup } from "@capseek/index";

/**
 * Settings that only appending has.
 *
 * @internal
 */
export interface AppendSettings {
  /** Where the target's index is kept: a path, or ":memory:". */
  readonly index?: string;
  /** If false, no index file is created or changed. One that exists is still read. */
  readonly writeIndex?: boolean;
  /** Move a torn tail away rather than refuse it: to `FILE.torn-OFFSET`, or to the output given here. */
  readonly repairTail?: boolean | Output;
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
}

type Settings = AppendSettings & { limits: Limits; onWarning: WarningListener };

/** A capture that is being appended to: checked to its end through its index, which is extended afterwards. */
export class AppendTarget {
  readonly source: Source;
  readonly #index: CaptureIndex;
  readonly #settings: Settings;
  /** The side file that a torn tail was moved to. */
  #moved: { path: string; offset: number } | undefined;

  private constructor(source: Source, settings: Settings) {
    this.source = source;
    this.#settings = settings;
    this.#index = new CaptureIndex(source, settings, { ...settings, signals: [settings.signal] });
  }

  /** Refuses a target that is compressed, damaged or torn. Gives `undefined` for one that is empty or unreadable. */
  static async open(sink: Sink, settings: Settings): Promise<AppendTarget | undefined> {
    const source = sink.existing;
    const head = source && await readBytes(source, 0, DIAGNOSIS_BYTES);
    if (!source || !head?.length) return undefined;
    const compression = detectCompression(head);
    if (compression) throw compressedTarget(source.name, compression);
    if (!detectFormat(head) && !isCutMagic(head)) throw notACapture(source.name, head);

    const target = new AppendTarget(source, settings);
    try {
      await target.#index.refresh();
      const { stop, length } = target.lookup.state;
      const damage = damageOf(stop);
      if (damage) throw new CaptureError(damage.code, `Cannot append to ${source.name}. ${damage.message}`, damage);
      if (stop) await target.#moveTail(sink, length);
      if (length > 0) return target;
    } catch (error) {
      await target.#index.close();
      throw error;
    }
    await target.#index.close();
    return undefined;
  }

  get lookup(): Lookup {
    return this.#index.lookup!;
  }

  /** Asks the index something about the target as it was before this append. */
  ask<Result>(question: (lookup: Lookup) => Result): Promise<Result> {
    return this.#index.ask(question, { action: "append", underWay: true });
  }

  /** After an append that was undone whole, puts a moved tail back. If that fails, it stays in its side file. */
  async restoreTail(sink: Sink): Promise<void> {
    if (!this.#moved || (await this.source.identity()).size !== this.#moved.offset) return;
    const { path, offset } = this.#moved;
    try {
      await moveBack(path, sink, offset);
      this.#settings.onWarning({
        code: "TORN_TAIL",
        offset,
        message: "The append failed, so the torn tail is back in place",
      });
    } catch {
      await sink.truncate!(offset);
    }
  }

  /** Extends a stored index by what was written. The append stands even if that fails: the index is only a cache. */
  async finish(): Promise<void> {
    const { onWarning } = this.#settings;
    try {
      await this.#index.extendFile();
    } catch (error) {
      onWarning({ code: "INDEX_LOCATION", message: `The index was not extended: ${messageOf(error)}` });
    } finally {
      await this.#index.close();
    }
  }

  /** The bytes are safe in their new place before they are cut from the old. */
  async #moveTail(sink: Sink, offset: number): Promise<void> {
    const { source } = this;
    const { repairTail, onWarning } = this.#settings;
    if (!repairTail) {
      const message = `Cannot append to ${source.name}: it has a torn tail at offset ${offset}; ` +
        "--repair-tail (the repairTail option) moves those bytes to a side file and goes on";
      throw new CaptureError("TRUNCATED", message, { offset });
    }
    if (!sink.truncate || (repairTail === true && source.path === undefined)) {
      const message = "Cannot move a torn tail through callbacks: that takes truncate, and an output as repairTail";
      throw new CaptureError("WRONG_MODE", message, { offset });
    }
    const side = repairTail === true
      ? await createUnique(`${source.path}.torn-${offset}`, source.path!)
      : await openSink(repairTail, "c");
    let moved = 0;
    try {
      for await (const piece of readPieces(source, offset)) {
        await side.write(piece, moved);
        moved += piece.length;
      }
      await side.sync();
    } catch (error) {
      await side.truncate?.(0);
      await side.abandon(error);
      throw error;
    }
    await side.close();
    await sink.truncate(offset);
    await sink.sync();
    if (repairTail === true) this.#moved = { path: side.name, offset };
    onWarning({ code: "TORN_TAIL", offset, message: `Moved a torn tail of ${moved} bytes to ${side.name}` });
  }
}

/** Whether a writer was cut off within the first bytes of a section header. */
function isCutMagic(head: Uint8Array): boolean {
  return head.length < 12 && [0x0a, 0x0d, 0x0d, 0x0a].every((byte, at) => (head[at] ?? byte) === byte);
}

async function createUnique(path: string, accessOf: string): Promise<Sink> {
  for (let number = 1;; number++) {
    try {
      return await openSink(number === 1 ? path : `${path}.${number}`, "c", { accessOf });
    } catch (error) {
      if (!(error instanceof CaptureError && error.code === "EXISTS")) throw error;
    }
  }
}
