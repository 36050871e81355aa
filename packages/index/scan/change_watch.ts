import { CaptureError, copyOf, type Run, sameBytes } from "@capseek/codec";
import { canJump, hasChanged, type Identity, identityNow, readBytes, type Source } from "@capseek/handlers";

/** A packet's block starts with its lengths and its time, which tell it from that of another capture. */
const SAMPLE_BYTES = 64;

/** Notices that a file was cut or rewritten during a forward read, which would otherwise look like its end. */
export class ChangeWatch {
  readonly #source: Source;
  #before: Identity | undefined;
  #sample: { offset: number; bytes: Uint8Array } | undefined;

  constructor(source: Source) {
    this.#source = source;
  }

  /** Call before each read. The first call notes how the file is. */
  begin(): Promise<void> | undefined {
    if (this.#before) return undefined;
    return Promise.resolve(identityNow(this.#source)).then((identity) => {
      this.#before = identity;
    });
  }

  /** Call with each run. The first packet is remembered. */
  see(run: Run): void {
    if (this.#sample || run.packetCount === 0 || !canJump(this.#source)) return;
    const index = run.packetIndexes()[0]!;
    this.#sample = { offset: run.offsetOf(index), bytes: copyOf(run.bytesOf(index).subarray(0, SAMPLE_BYTES)) };
  }

  /** Call where reading ends. Throws if the file has done anything but grow, and otherwise starts watching afresh. */
  async end(offset: number): Promise<void> {
    const [source, before, sample] = [this.#source, this.#before, this.#sample];
    if (!before) return;
    this.#before = undefined;
    const now = await source.identity();
    const { size } = now;
    const rewritten = async (): Promise<boolean> =>
      sample !== undefined && !sameBytes(await readBytes(source, sample.offset, sample.bytes.length), sample.bytes);
    const change = size < Math.max(before.size, canJump(source) ? offset : 0)
      ? size === 0 ? "emptied" : `shortened to ${size} bytes`
      : hasChanged(before, now) && await rewritten() && "rewritten";
    if (!change) return;
    const message = `Cannot go on reading ${source.name} at offset ${offset}: it has been ${change} meanwhile`;
    throw new CaptureError("CHANGED", message, { offset });
  }
}
