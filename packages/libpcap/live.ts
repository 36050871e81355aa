import { setImmediate as turn, setTimeout as sleep } from "node:timers/promises";
import {
  builtInCodec,
  type ByteOrder,
  type CaptureInterface,
  checkOptions,
  concat,
  firstTicksAt,
  joinTicks,
  type NewBlock,
  type OptionNames,
  optionValue,
  type Packet,
  packetsOf,
  plainSectionHeader,
  viewOf,
} from "@capseek/codec";
import { type CompileOptions, HOST_IS_LITTLE, type Libpcap, loadLibpcap } from "./binding.ts";
import { BlockFramer } from "./block_framer.ts";
import { listDevices } from "./devices.ts";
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

/** That of the blocks that a device gives. */
export const BYTE_ORDER: ByteOrder = HOST_IS_LITTLE ? "little" : "big";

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
  return await openDevice(device, checkOptions("openLive()", options, LIVE_OPTIONS));
}

/** The same, with what recording needs besides. */
export async function openDevice(device: string, options: LiveOptions): Promise<LiveDevice> {
  return new LiveDevice(await loadLibpcap(), device, options);
}

/** A device that is being captured on. */
export class LiveDevice implements LiveCapture {
  readonly interface: CaptureInterface;
  /** The Interface Description Block of that. */
  readonly description: Uint8Array;
  readonly #libpcap: Libpcap;
  readonly #handle: LiveHandle;
  readonly #options: LiveOptions;
  readonly #framer = new BlockFramer();
  #stoppedAt: number | undefined;

  constructor(libpcap: Libpcap, device: string, options: LiveOptions) {
    const handle = this.#handle = new LiveHandle(libpcap, device, options);
    this.#libpcap = libpcap;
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
    this.description = builtInCodec.encode(description, BYTE_ORDER);
    const [opening] = this.#framer.frame(concat([plainSectionHeader(BYTE_ORDER), this.description]));
    this.interface = opening!.section.interfaces.get(0);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Packet, void> {
    for await (const batch of this.batches()) {
      for (const packet of batch) if (!this.#handle.closed) yield packet;
    }
  }

  async *batches(): AsyncGenerator<Packet[], void> {
    for await (const blocks of this.blocks()) {
      for (const run of this.#framer.frame(blocks.slice())) yield packetsOf(run, run.packetIndexes());
    }
  }

  /** The packets as blocks, which are valid until the next step. While none comes, there are steps without any. */
  async *blocks(): AsyncGenerator<Uint8Array, void> {
    const { timeout = 100, signal } = this.#options;
    for (let ended = false; !ended && !this.#handle.closed;) {
      if (signal?.aborted) this.stop();
      // The kernel's timer for a block of packets can take two periods.
      const drained = this.#stoppedAt !== undefined && Date.now() > this.#stoppedAt + 2 * timeout + GRACE_MS;
      const taken = this.#handle.next(), blocks = this.#beforeStop(taken);
      yield blocks;
      ended = blocks.length < taken.length || (drained && blocks.length === 0);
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

  /** Whether the system has it switched on. Asking takes some milliseconds. */
  isUp(): boolean {
    const name = optionValue(this.interface.options, "name");
    return listDevices(this.#libpcap).find((it) => it.name === name)?.up !== false;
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

  /** Some blocks, up to the first packet that came after the stop. */
  #beforeStop(blocks: Uint8Array): Uint8Array {
    if (this.#stoppedAt === undefined) return blocks;
    const view = viewOf(blocks), wordAt = (at: number): number => view.getUint32(at, HOST_IS_LITTLE);
    const stopTicks = firstTicksAt(this.interface, BigInt(this.#stoppedAt + 1) * 1_000_000n);
    let at = 0;
    while (at < blocks.length && joinTicks(wordAt(at + 12), wordAt(at + 16)) <= stopTicks) at += wordAt(at + 4);
    return blocks.subarray(0, at);
  }
}
