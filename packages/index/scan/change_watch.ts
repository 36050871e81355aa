import { CaptureError, type Run } from "@capseek/codec";
import {
  canJump,
  hasChanged,
  type Identity,
  identityNow,
  readBytes,
  type Source,
  storedBytes,
} from "@capseek/handlers";
import { checksum } from "../storage/checksum.ts";

const SAMPLE_BYTES = 2048;

/** When there are this many samples, every second one is dropped, so that they stay spread over all that was read. */
const MOST_SAMPLES = 32;

/** Some of a file's bytes, as they are stored. */
interface Sample {
  readonly offset: number;
  readonly length: number;
  readonly sum: number;
}

function sampleOf(bytes: Uint8Array, offset: number): Sample {
  return { offset, length: bytes.length, sum: checksum(0, bytes) };
}

/** The end of a run's last packets. Other blocks are left out, since a writer may fill in their lengths later. */
function lastPacketsOf(run: Run): Sample {
  let end = run.count;
  while (!run.isPacket(end - 1)) end--;
  const first = (run.others.findLast((index) => index < end) ?? -1) + 1;
  const bytes = run.bytesOf(first, end).subarray(-SAMPLE_BYTES);
  return sampleOf(bytes, run.offsetOf(end) - bytes.length);
}

/**
 * Notices that a file was cut or rewritten while it is read, which would otherwise look like its end, or give packets
 * of two captures. The times of a file that grows move too, so only what has been read of it can tell the two apart.
 */
export class ChangeWatch {
  readonly #source: Source;
  readonly #stored: Source;
  #before: Identity | undefined;
  /** What the file was when the samples last held. */
  #checked: Identity | undefined;
  #samples: Sample[] = [];
  #latest: Sample | undefined;
  #buffer: Uint8Array | undefined;
  #runCount = 0;
  #runsPerSample = 1;

  constructor(source: Source) {
    this.#source = source;
    this.#stored = storedBytes(source);
  }

  /** Call before each read. The first call notes how the file is. */
  begin(): Promise<void> | undefined {
    return this.#before ? undefined : this.#noteIdentity();
  }

  /** Call with each run, before anything can change its bytes. */
  see(run: Run): void {
    if (run.packetCount === 0 || !canJump(this.#source)) return;
    if (!this.#latest) {
      const index = run.packetIndexes()[0]!;
      this.#samples.push(sampleOf(run.bytesOf(index).subarray(0, SAMPLE_BYTES), run.offsetOf(index)));
    }
    this.#latest = lastPacketsOf(run);
    if (this.#runCount++ % this.#runsPerSample !== 0 || this.#samples.push(this.#latest) < MOST_SAMPLES) return;
    this.#samples = this.#samples.filter((_, at) => at % 2 === 0);
    this.#runsPerSample *= 2;
  }

  /** Call after each read, before its bytes are used. Throws if a local file no longer has what was read before. */
  async check(offset: number): Promise<void> {
    if (!this.#before || !this.#stored.path || !this.#stored.synchronous || this.#samples.length === 0) return;
    const now = await this.#stored.identity();
    if (hasChanged(this.#before, now) && !await this.#samplesHold(now)) throw this.#changed(now, offset);
  }

  /** Call where reading ends. Throws if the file has done anything but grow, and otherwise starts watching afresh. */
  async end(offset: number): Promise<void> {
    if (!this.#before) return;
    const now = await this.#source.identity();
    this.#checked = undefined;
    const isChanged = this.#isShorter(now, offset) || (hasChanged(this.#before, now) && !await this.#samplesHold(now));
    const error = isChanged && this.#changed(now, offset);
    this.#before = undefined;
    if (error) throw error;
  }

  async #noteIdentity(): Promise<void> {
    const before = this.#before = await identityNow(this.#source);
    if (!before || !this.#source.compressed || !this.#stored.synchronous) return;
    // Going back in decompressed content is slow, but compressed data ends with a checksum of it.
    const offset = Math.max(0, before.size - SAMPLE_BYTES);
    this.#samples = [sampleOf(await readBytes(this.#stored, offset, before.size - offset), offset)];
  }

  /**
   * A file that goes on growing is compared only by its first and latest samples, since its time moves between most
   * reads. So is one whose time stands after a change, since one long write moves the time only as it begins.
   */
  async #samplesHold(now: Identity): Promise<boolean> {
    const checked = this.#checked;
    const needsAll = !checked || (now.size <= checked.size && hasChanged(checked, now));
    const samples = this.#samples.slice(0, needsAll ? undefined : 1).concat(this.#latest ?? []);
    const buffer = this.#buffer ??= new Uint8Array(SAMPLE_BYTES);
    for (const { offset, length, sum } of samples) {
      const count = await this.#stored.read(buffer.subarray(0, length), offset);
      if (checksum(0, buffer.subarray(0, count)) !== sum) return false;
    }
    this.#checked = now;
    return true;
  }

  #isShorter({ size }: Identity, offset: number): boolean {
    return size < Math.max(this.#before?.size ?? 0, canJump(this.#source) ? offset : 0);
  }

  #changed(now: Identity, offset: number): CaptureError {
    const shortened = now.size === 0 ? "emptied" : `shortened to ${now.size} bytes`;
    const change = this.#isShorter(now, offset) ? shortened : "rewritten";
    const message = `Cannot go on reading ${this.#source.name} at offset ${offset}: it has been ${change} meanwhile`;
    return new CaptureError("CHANGED", message, { offset });
  }
}
