import process from "node:process";
import type * as Koffi from "koffi";
import {
  type BpfInstruction,
  CaptureError,
  decodeText,
  invalid,
  InvalidSelection,
  messageOf,
  viewOf,
} from "@capseek/codec";
import { displayFilterProblem } from "./display_filter.ts";

/** A C pointer, as koffi hands it over. */
export type Pointer = bigint;

/** The functions that capseek calls, by their C prototypes. */
const PROTOTYPES = {
  openOffline: "void *pcap_open_offline(const char *path, uint8_t *error)",
  create: "void *pcap_create(const char *device, uint8_t *error)",
  setSnapLength: "int pcap_set_snaplen(void *p, int length)",
  setPromiscuous: "int pcap_set_promisc(void *p, int on)",
  setTimeout: "int pcap_set_timeout(void *p, int ms)",
  setImmediate: "int pcap_set_immediate_mode(void *p, int on)",
  setBufferSize: "int pcap_set_buffer_size(void *p, int bytes)",
  setPrecision: "int pcap_set_tstamp_precision(void *p, int precision)",
  getPrecision: "int pcap_get_tstamp_precision(void *p)",
  activate: "int pcap_activate(void *p)",
  setNonblocking: "int pcap_setnonblock(void *p, int on, uint8_t *error)",
  dataLink: "int pcap_datalink(void *p)",
  snapshot: "int pcap_snapshot(void *p)",
  compile: "int pcap_compile(void *p, uint8_t *program, const char *expression, int optimize, uint32_t netmask)",
  setFilter: "int pcap_setfilter(void *p, uint8_t *program)",
  freeCode: "void pcap_freecode(uint8_t *program)",
  offlineFilter: "int pcap_offline_filter(uint8_t *program, uint8_t *header, uint8_t *data)",
  next: "int pcap_next_ex(void *p, uint8_t *header, uint8_t *data)",
  statistics: "int pcap_stats(void *p, uint32_t *counters)",
  error: "const char *pcap_geterr(void *p)",
  statusText: "const char *pcap_statustostr(int status)",
  close: "void pcap_close(void *p)",
  findAllDevices: "int pcap_findalldevs(_Out_ void **first, uint8_t *error)",
  freeAllDevices: "void pcap_freealldevs(void *first)",
  lookUpNetwork: "int pcap_lookupnet(const char *device, uint8_t *network, uint8_t *netmask, uint8_t *error)",
} as const;

/** The system's libpcap. */
export interface Libpcap {
  readonly koffi: typeof Koffi;
  call<Result = number>(name: keyof typeof PROTOTYPES, ...args: unknown[]): Result;
  /** A function for a loop that calls it often. */
  bound(name: keyof typeof PROTOTYPES): (...args: unknown[]) => unknown;
}

const INSTALL_HINTS: Record<string, string> = {
  linux: "install it with: apt install libpcap0.8 (Debian, Ubuntu), or: dnf install libpcap",
  darwin: "it is part of macOS; or install it with: brew install libpcap",
  win32: "install Npcap from npcap.com",
};

function libraryNames(): string[] {
  if (process.env.CAPSEEK_LIBPCAP) return [process.env.CAPSEEK_LIBPCAP];
  if (process.platform === "darwin") return ["/usr/lib/libpcap.A.dylib", "libpcap.dylib"];
  if (process.platform === "win32") return [`${process.env.SystemRoot}\\System32\\Npcap\\wpcap.dll`, "wpcap.dll"];
  return ["libpcap.so.1", "libpcap.so.0.8", "libpcap.so"];
}

let loaded: Libpcap | undefined;

/** Loads libpcap on first use. Nothing else in capseek needs it. */
export async function loadLibpcap(): Promise<Libpcap> {
  if (loaded) return loaded;
  let koffi: typeof Koffi;
  let names: string[];
  try {
    koffi = (await import("koffi")).default as unknown as typeof Koffi;
    names = libraryNames();
  } catch (cause) {
    const message = `Cannot load koffi, the npm package that calls libpcap: ${messageOf(cause).split("\n")[0]}`;
    throw new CaptureError("UNAVAILABLE", message, { cause });
  }
  let cause: unknown;
  for (const name of names) {
    try {
      return loaded ??= bind(koffi, koffi.load(name));
    } catch (error) {
      cause ??= error;
    }
  }
  const hint = INSTALL_HINTS[process.platform] ?? "install your system's libpcap package";
  throw new CaptureError("UNAVAILABLE", `Cannot load libpcap (tried ${names.join(", ")}): ${hint}`, { cause });
}

/** Each function is bound when it is first called, so an old libpcap fails only for what it lacks. */
function bind(koffi: typeof Koffi, library: Koffi.LibraryHandle): Libpcap {
  const functions = new Map<string, (...args: unknown[]) => unknown>();
  const bound: Libpcap["bound"] = (name) => {
    try {
      if (!functions.has(name)) functions.set(name, library.func(PROTOTYPES[name]));
    } catch (cause) {
      throw new CaptureError("UNAVAILABLE", `Cannot use this libpcap, which is too old: ${messageOf(cause)}`, {
        cause,
      });
    }
    return functions.get(name)!;
  };
  return {
    koffi,
    bound,
    call: <Result>(name: keyof typeof PROTOTYPES, ...args: unknown[]) => bound(name)(...args) as Result,
  };
}

/** A buffer for libpcap's `errbuf` arguments, and its text afterwards. */
export function errorBuffer(): { bytes: Uint8Array; text(): string } {
  const bytes = new Uint8Array(256);
  return { bytes, text: () => decodeText(bytes) };
}

/** Whether this machine stores numbers little-endian, as C structures then do. */
export const HOST_IS_LITTLE: boolean = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;

/** `length` bytes from a pointer, copied. */
export function bytesAt({ koffi }: Libpcap, pointer: Pointer, length: number): Uint8Array {
  return length === 0 ? new Uint8Array(0) : koffi.decode(pointer, "uint8_t", length);
}

/** The arguments of `pcap_compile` besides the expression. */
export interface CompileOptions {
  /** Such as "255.255.255.0". Only `ip broadcast` needs it. The default is a live capture's device's, or else 0.0.0.0. */
  readonly netmask?: string;
  /** Whether libpcap optimises the program. The default is true. */
  readonly optimize?: boolean;
}

/** A netmask as the number that `pcap_compile` takes. */
export function netmaskOf(text: string): number {
  const parts = /^\d{1,3}(\.\d{1,3}){3}$/.test(text) ? text.split(".").map(Number) : [256];
  if (parts.every((part) => part < 256)) return parts.reduce((mask, part) => mask * 256 + part);
  throw invalid(`Cannot use "${text}" as a netmask: expected four numbers, such as 255.255.255.0`);
}

/**
 * Compiles an expression on a handle, and gives the `struct bpf_program` to `use` before freeing it. The result is the
 * instructions, or libpcap's message.
 */
export function compileOn(
  libpcap: Libpcap,
  handle: Pointer,
  request: { expression: string; netmask: number; optimize?: boolean; use?: (program: Uint8Array) => void },
): BpfInstruction[] | string {
  if (request.expression.includes("\0")) return "it has a zero character";
  const wrongSyntax = displayFilterProblem(request.expression);
  if (wrongSyntax) return wrongSyntax;
  if (typeof (request.optimize ?? true) !== "boolean") {
    throw invalid("Cannot use this as optimize: expected true or false");
  }
  const program = new Uint8Array(16);
  if (
    libpcap.call(
      "compile",
      handle,
      program,
      request.expression,
      request.optimize === false ? 0 : 1,
      request.netmask,
    ) !== 0
  ) {
    const problem = libpcap.call<string>("error", handle);
    return displayFilterProblem(request.expression, /^unknown .*'(.+)'/.exec(problem)?.[1]) ?? problem;
  }
  try {
    request.use?.(program);
    const { koffi } = libpcap;
    const { count, first } = koffi.decode(program, koffi.struct({ count: "uint32_t", first: "void *" }));
    const view = viewOf(bytesAt(libpcap, first, count * 8));
    return Array.from({ length: count }, (_, at) => ({
      code: view.getUint16(at * 8, HOST_IS_LITTLE),
      jt: view.getUint8(at * 8 + 2),
      jf: view.getUint8(at * 8 + 3),
      k: view.getUint32(at * 8 + 4, HOST_IS_LITTLE),
    }));
  } finally {
    libpcap.call("freeCode", program);
  }
}

/** The error for an expression that libpcap does not accept. */
export function badFilter(expression: string, message: string): CaptureError {
  return new InvalidSelection(`Cannot compile the filter "${expression}": ${message}`);
}
