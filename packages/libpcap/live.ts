import { setImmediate as turn, setTimeout as sleep } from "node:timers/promises";
import {
  builtInCodec,
  type ByteOrder,
  type CaptureInterface,
  checkOptions,
  Chunk,
  concat,
  frameRun,
  type NewBlock,
  type OptionNames,
  type Packet,
  packetsOf,
  plainSectionHeader,
  type Position,
  resolveLimits,
  type Run,
  RUN_BLOCKS,
  RUN_BYTES,
  START,
  ticksToNs,
} from "@capseek/codec";
import { type CompileOptions, HOST_IS_LITTLE, loadLibpcap } from "./binding.ts";
import { LiveHandle, type LiveOptions, type LiveStatistics } from "./live_handle.ts";

/** A running capture. Iterating gives the same packets that a file gives, numbered from 1. */
export interface LiveCapture extends AsyncIterable<Packet>, AsyncDisposable {
  /** With the device's name, the first filter, and nanoseconds where the system has them. */
  readonly interface: CaptureInterface;
  /** The same packets in arrays, as many as are waiting. */
  batches(): AsyncGenerator<Packet[], void>;
  /**
   * Replaces the filter; "" takes every packet. If the expression is wrong, this throws and the old filter stays. The
   * kernel holds packets back for `timeout` milliseconds, and those are lost unless the new filter takes them too; with
   * `timeout: 0`, none is held back.
   */
  setFilter(expression: string, options?: CompileOptions): void;
  /** The counts so far; after `close`, the last ones. */
  statistics(): LiveStatistics;
  /** Ends the iteration once it has given what was captured until now. */
  stop(): void;
  /** Ends the iteration at once, and frees the device. */
  close(): Promise<void>;
}

/** The handle never blocks, so it is asked this often while nothing comes. */
const POLL_MS = 5;

/** Beyond the timeout, a stopped capture waits this long for what the kernel still holds. */
const GRACE_MS = 50;

const BYTE_ORDER: ByteOrder = HOST_IS_LITTLE ? "little" : "big";
const LIMITS = resolveLimits();

/** The names of the settings for a live capture. */
export const LIVE_OPTIONS: OptionNames<LiveOptions> = {
  snapLength: true,
  promiscuous: true,
  timeout: true,
  filter: true,
  netmask: true,
  optimize: true,
  bufferSize: true,
  signal: true,
  onWarning: true,
};

/**
 * Starts capturing on a device. It never blocks the event loop.
 *
 * @example Usage
 * ```ts
 * import { openLive } from "capseek";
 *
 * await using live = await openLive("lo", { filter: "udp port 9" });
 * setTimeout(() => live.stop(), 50);
 * for await (const packet of live) console.log(packet.capturedLength);
 * ```
 */
export async function openLive(device: string, options: LiveOptions = {}): Promise<LiveCapture> {
  options = checkOptions("openLive()", options, LIVE_OPTIONS);
  return new OpenLive(new LiveHandle(await loadLibpcap(), device, options), device, options);
}

class OpenLive implements LiveCapture {
  readonly interface: CaptureInterface;
  readonly #handle: LiveHandle;
  readonly #options: LiveOptions;
  #position: Position = START;
  #stoppedAt: number | undefined;

  constructor(handle: LiveHandle, device: string, options: LiveOptions) {
    this.#handle = handle;
    this.#options = options;
    const description: NewBlock = {
      kind: "interfaceDescription",
      linkType: handle.linkType,
      snapLength: handle.snapLength,
      options: [
        { name: "name", value: device },
        { name: "timestampResolution", value: { base: 10, exponent: handle.nanoseconds ? 9 : 6 } },
        ...options.filter ? [{ name: "filter", value: { expression: options.filter } } as const] : [],
      ],
    };
    const [opening] = this.#frame([plainSectionHeader(BYTE_ORDER), builtInCodec.encode(description, BYTE_ORDER)]);
    this.interface = opening!.section.interfaces.get(0);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Packet, void> {
    for await (const batch of this.batches()) {
      for (const packet of batch) if (!this.#handle.closed) yield packet;
    }
  }

  async *batches(): AsyncGenerator<Packet[], void> {
    const { timeout = 100, signal } = this.#options;
    for (let ended = false; !ended && !this.#handle.closed;) {
      if (signal?.aborted) this.stop();
      // The kernel's timer for a block of packets can take two periods.
      const drained = this.#stoppedAt !== undefined && Date.now() > this.#stoppedAt + 2 * timeout + GRACE_MS;
      const { blocks, late } = this.#take();
      for (const run of this.#frame(blocks)) yield packetsOf(run, run.packetIndexes());
      ended = late || (drained && blocks.length === 0);
      await (blocks.length === 0 ? sleep(POLL_MS) : turn());
    }
  }

  setFilter(expression: string, options: CompileOptions = {}): void {
    const given = checkOptions("setFilter()", options, { netmask: true, optimize: true }, this.#options.onWarning);
    this.#handle.setFilter(expression, { ...this.#options, ...given });
  }

  statistics(): LiveStatistics {
    return this.#handle.statistics();
  }

  stop(): void {
    this.#stoppedAt ??= Date.now();
  }

  close(): Promise<void> {
    this.#handle.statistics();
    this.#handle.close();
    return Promise.resolve();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** The packets that are waiting, up to a run's worth, as blocks. `late` says that one came after the stop. */
  #take(): { blocks: Uint8Array[]; late: boolean } {
    const blocks: Uint8Array[] = [];
    const stopNs = this.#stoppedAt === undefined ? undefined : BigInt(this.#stoppedAt + 1) * 1_000_000n;
    for (let bytes = 0, packet; blocks.length < RUN_BLOCKS && bytes < RUN_BYTES && (packet = this.#handle.next());) {
      if (stopNs !== undefined && ticksToNs(this.interface, packet.ticks) > stopNs) return { blocks, late: true };
      const block = { kind: "enhancedPacket", interfaceId: 0, ...packet };
      blocks.push(builtInCodec.encode(block, BYTE_ORDER));
      bytes += packet.data.length;
    }
    return { blocks, late: false };
  }

  /** Reads blocks as the next part of an imagined pcapng file. */
  #frame(blocks: readonly Uint8Array[]): Run[] {
    const chunk = new Chunk(concat(blocks), this.#position.offset, true);
    const runs: Run[] = [];
    while (this.#position.offset < chunk.offset + chunk.bytes.length) {
      runs.push(frameRun(chunk, this.#position, LIMITS) as Run);
      this.#position = runs.at(-1)!.end;
    }
    return runs;
  }
}
