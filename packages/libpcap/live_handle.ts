import process from "node:process";
import {
  CaptureError,
  checkInteger,
  invalid,
  LinkType,
  USUAL_SNAP_LENGTH,
  viewOf,
  type WarningListener,
} from "@capseek/codec";
import {
  badFilter,
  compileOn,
  type CompileOptions,
  errorBuffer,
  type Libpcap,
  netmaskOf,
  type Pointer,
} from "./binding.ts";
import { PacketReader } from "./packet_reader.ts";

/** Settings for a live capture. */
export interface LiveOptions extends CompileOptions {
  /** The default is 262144. */
  readonly snapLength?: number;
  /** The default is false. */
  readonly promiscuous?: boolean;
  /** How many milliseconds the system may hold packets back to deliver them together: 100, or 0 for not at all. */
  readonly timeout?: number;
  /** A tcpdump expression, applied in the kernel. */
  readonly filter?: string;
  /** The kernel's buffer, in bytes. The default is 32 MiB. */
  readonly bufferSize?: number;
  /** Stops the capture: the iteration gives what was captured until then, and ends without an error. */
  readonly signal?: AbortSignal;
  /** Hears of what the caller should know, although the work goes on. */
  readonly onWarning?: WarningListener;
}

/** Counts since the capture began, as the system reports them. */
export interface LiveStatistics {
  /** Linux counts a loopback packet twice: leaving and arriving. */
  readonly received: number;
  /** For lack of room in the buffer. */
  readonly dropped: number;
  /** By the interface or its driver. */
  readonly interfaceDropped: number;
}

/** A device exists, but is switched off. */
export class DeviceDown extends CaptureError {}

const NO_BLOCKS = new Uint8Array(0);
const NANOSECONDS = 1;
const NO_SUCH_DEVICE = -5;
const NOT_UP = -9;
const DENIED = [-8, -11];
const UNKNOWN_NETMASK = 0xffffffff;

/** Where libpcap's DLT number is not the link type that files use. */
const LINK_TYPES: Partial<Record<number, number>> = {
  11: LinkType.ATM_RFC1483,
  12: LinkType.RAW,
  15: LinkType.SLIP_BSDOS,
  16: LinkType.PPP_BSDOS,
  19: LinkType.ATM_CLIP,
  ...process.platform === "darwin" ? { 18: LinkType.PFSYNC, 149: LinkType.PKTAP } : {},
};

const PRIVILEGE_HINTS: Record<string, string> = {
  linux: "capturing needs root, or the capability CAP_NET_RAW",
  darwin: "capturing needs root, or access to /dev/bpf*",
};

/** An activated, non-blocking libpcap handle. */
export class LiveHandle {
  readonly linkType: number;
  readonly snapLength: number;
  readonly nanoseconds: boolean;
  readonly #libpcap: Libpcap;
  readonly #device: string;
  readonly #reader: PacketReader;
  readonly #bufferSize: number;
  #handle: Pointer | undefined;
  #isRunning = false;
  /** libpcap's counters are 32 bits wide and wrap around, so their steps are added up. */
  readonly #lastCounters = new Uint32Array(3);
  readonly #totals = [0, 0, 0];
  /** What was waiting when the filter changed. */
  readonly #earlier: Uint8Array[] = [];

  constructor(libpcap: Libpcap, device: string, options: LiveOptions) {
    if (typeof device !== "string" || device === "") throw invalid("Cannot capture: name a device");
    this.#libpcap = libpcap;
    this.#device = device;
    this.#bufferSize = options.bufferSize ?? 32 * 2 ** 20;
    const error = errorBuffer();
    const handle = this.#handle = libpcap.call<Pointer | null>("create", device, error.bytes) ?? undefined;
    if (!handle) throw new CaptureError("IO", `Cannot capture on ${device}: ${error.text()}`);
    try {
      this.#activate(handle, options);
      if (options.filter) this.setFilter(options.filter, options);
      if (libpcap.call("setNonblocking", handle, 1, error.bytes) !== 0) throw this.#failure(error.text());
    } catch (failure) {
      this.close();
      throw failure;
    }
    const dataLink = libpcap.call("dataLink", handle);
    this.linkType = LINK_TYPES[dataLink] ?? dataLink;
    this.snapLength = libpcap.call("snapshot", handle);
    this.nanoseconds = libpcap.call("getPrecision", handle) === NANOSECONDS;
    this.#reader = new PacketReader(libpcap, handle, this.nanoseconds);
    this.#isRunning = true;
  }

  get closed(): boolean {
    return this.#handle === undefined;
  }

  /** Some of the packets that are waiting, as pcapng's blocks. They are valid until the next call, which never blocks. */
  next(): Uint8Array {
    return this.closed ? NO_BLOCKS : this.#earlier.shift() ?? this.#read();
  }

  #read(): Uint8Array {
    if (this.#reader.hasFailed) throw this.#failure();
    return this.#reader.read();
  }

  /** After `close`, the last figures. */
  statistics(): LiveStatistics {
    // Npcap's structure has three more counters.
    const counters = new Uint32Array(8);
    if (this.#handle && this.#libpcap.call("statistics", this.#handle, counters) === 0) {
      this.#lastCounters.forEach((last, at) => this.#totals[at]! += counters[at]! - last >>> 0);
      this.#lastCounters.set(counters.subarray(0, 3));
    }
    const [received = 0, dropped = 0, interfaceDropped = 0] = this.#totals;
    return { received, dropped, interfaceDropped };
  }

  close(): void {
    if (this.#handle) this.#libpcap.call("close", this.#handle);
    this.#handle = undefined;
  }

  #activate(handle: Pointer, options: LiveOptions): void {
    const libpcap = this.#libpcap;
    const { snapLength = USUAL_SNAP_LENGTH, promiscuous, timeout = 100 } = options;
    libpcap.call("setSnapLength", handle, checkInteger("a snap length", snapLength, 0, 0x7fffffff));
    libpcap.call("setPromiscuous", handle, promiscuous ? 1 : 0);
    libpcap.call("setTimeout", handle, checkInteger("a timeout", timeout, 0, 60_000));
    libpcap.call("setImmediate", handle, timeout === 0 ? 1 : 0);
    libpcap.call("setBufferSize", handle, checkInteger("a buffer size", this.#bufferSize, 4096, 0x7fffffff));
    // Where this fails, times stay in microseconds.
    libpcap.call("setPrecision", handle, NANOSECONDS);
    const status = libpcap.call("activate", handle);
    if (status === 0) return;
    const text = libpcap.call<string>("error", handle) || libpcap.call<string>("statusText", status);
    if (status > 0) return options.onWarning?.({ code: "DEVICE", message: `${this.#device}: ${text}` });
    const action = `Cannot capture on ${this.#device}`;
    if (status === NO_SUCH_DEVICE) {
      throw new CaptureError("NOT_FOUND", `${action}: no such device; see "capseek devices"`);
    }
    if (status === NOT_UP) throw new DeviceDown("IO", `${action}: ${text}`);
    if (!DENIED.includes(status)) throw this.#failure(text);
    const hint = PRIVILEGE_HINTS[process.platform] ?? "capturing needs an administrator's rights";
    throw new CaptureError("ACCESS_DENIED", `${action}: permission denied; ${hint}`);
  }

  /** Replaces the filter. If the expression is wrong, the old one stays. */
  setFilter(expression: string, { netmask, optimize }: CompileOptions): void {
    const [libpcap, handle] = [this.#libpcap, this.#handle];
    if (!handle) throw new CaptureError("CLOSED", `Cannot change the filter on ${this.#device}: the capture is closed`);
    if (typeof expression !== "string") throw invalid("Cannot use this filter: expected a tcpdump expression as text");
    const mask = new Uint8Array(4);
    const known = libpcap.call("lookUpNetwork", this.#device, new Uint8Array(4), mask, errorBuffer().bytes) === 0;
    const result = compileOn(libpcap, handle, {
      expression,
      optimize,
      netmask: netmask !== undefined ? netmaskOf(netmask) : known ? viewOf(mask).getUint32(0) : UNKNOWN_NETMASK,
      use: (program) => {
        if (this.#isRunning) this.#keepWaiting();
        if (libpcap.call("setFilter", handle, program) !== 0) throw this.#failure();
      },
    });
    if (typeof result === "string") throw badFilter(expression, result);
  }

  /** libpcap would judge the packets that are waiting by the new filter, and drop some that the old one has taken. */
  #keepWaiting(): void {
    for (
      let bytes = 0, blocks;
      bytes < this.#bufferSize && (blocks = this.#read()).length > 0;
      bytes += blocks.length
    ) {
      this.#earlier.push(blocks.slice());
    }
  }

  #failure(text: string = this.#libpcap.call<string>("error", this.#handle)): CaptureError {
    return new CaptureError("IO", `Cannot capture on ${this.#device}: ${text}`);
  }
}
