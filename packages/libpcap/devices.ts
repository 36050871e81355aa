import process from "node:process";
import { CaptureError, formatAddress, viewOf } from "@capseek/codec";
import { bytesAt, errorBuffer, HOST_IS_LITTLE, type Libpcap, loadLibpcap, type Pointer } from "./binding.ts";

/** One address of a device. */
export interface DeviceAddress {
  /** The version of IP. */
  readonly family: "ipv4" | "ipv6";
  /** In its usual text form. */
  readonly address: string;
  /** As an address of the same family. */
  readonly netmask: string | undefined;
  /** On a link that has broadcasts. */
  readonly broadcast: string | undefined;
  /** The other end of a point-to-point link. */
  readonly destination: string | undefined;
}

/** Something that packets can be captured on. */
export interface Device {
  /** What `openLive` takes. */
  readonly name: string;
  /** For people to read, if the system has one. */
  readonly description: string | undefined;
  /** Whether it carries the machine's traffic to itself. */
  readonly loopback: boolean;
  /** Whether it is switched on. */
  readonly up: boolean;
  /** Whether it is ready to carry traffic. */
  readonly running: boolean;
  /** Its IPv4 and IPv6 addresses. */
  readonly addresses: readonly DeviceAddress[];
}

const AF_INET = 2;
const AF_INET6: Record<string, number> = { linux: 10, android: 10, win32: 23, darwin: 30, freebsd: 28 };

/**
 * The devices in libpcap's order. Having none is no error.
 *
 * @example Usage
 * ```ts
 * import { findDevices } from "capseek";
 *
 * for (const { name, up } of await findDevices()) console.log(name, up);
 * ```
 */
export async function findDevices(): Promise<Device[]> {
  return listDevices(await loadLibpcap());
}

/**
 * The device that libpcap would choose: its first, which is up and no loopback if any is.
 *
 * @example Usage
 * ```ts
 * import { findDefaultDevice } from "capseek";
 *
 * console.log((await findDefaultDevice())?.name);
 * ```
 */
export async function findDefaultDevice(): Promise<Device | undefined> {
  return (await findDevices())[0];
}

/**
 * A device's IPv4 network and mask.
 *
 * @example Usage
 * ```ts
 * import { findNetwork } from "capseek";
 *
 * console.log(await findNetwork("lo")); // { network: "127.0.0.0", netmask: "255.0.0.0" }
 * ```
 */
export async function findNetwork(device: string): Promise<{ network: string; netmask: string }> {
  const [network, netmask, error] = [new Uint8Array(4), new Uint8Array(4), errorBuffer()];
  if ((await loadLibpcap()).call("lookUpNetwork", device, network, netmask, error.bytes) !== 0) {
    throw new CaptureError("NOT_FOUND", `Cannot find the network of ${device}: ${error.text()}`);
  }
  return { network: formatAddress(network), netmask: formatAddress(netmask) };
}

/** Walks and frees the list that `pcap_findalldevs` gives. */
export function listDevices(libpcap: Libpcap): Device[] {
  const first: [Pointer | null] = [null];
  const error = errorBuffer();
  if (libpcap.call("findAllDevices", first, error.bytes) !== 0) {
    throw new CaptureError("IO", `Cannot list the devices: ${error.text()}`);
  }
  const fields = { name: "const char *", description: "const char *", addresses: "void *", flags: "uint32_t" };
  type Entry = { name: string; description: string | null; addresses: Pointer | null; flags: number };
  try {
    return chain<Entry>(libpcap, first[0], fields).map(({ name, description, addresses, flags }) => ({
      name,
      description: description ?? undefined,
      loopback: (flags & 1) !== 0,
      up: (flags & 2) !== 0,
      running: (flags & 4) !== 0,
      addresses: addressesOf(libpcap, addresses),
    }));
  } finally {
    if (first[0]) libpcap.call("freeAllDevices", first[0]);
  }
}

/** The entries of a C list whose first field is the pointer to the next. */
function chain<Entry>({ koffi }: Libpcap, first: Pointer | null, fields: Record<string, string>): Entry[] {
  const type = koffi.struct({ next: "void *", ...fields });
  const entries: (Entry & { next: Pointer | null })[] = [];
  for (let at = first; at; at = entries.at(-1)!.next) entries.push(koffi.decode(at, type));
  return entries;
}

function addressesOf(libpcap: Libpcap, first: Pointer | null): DeviceAddress[] {
  const fields = { address: "void *", netmask: "void *", broadcast: "void *", destination: "void *" };
  return chain<Record<keyof typeof fields, Pointer | null>>(libpcap, first, fields).flatMap((entry) => {
    if (!entry.address) return [];
    // The BSDs put a length byte before the family.
    const head = bytesAt(libpcap, entry.address, 2);
    const number = /bsd|darwin/.test(process.platform) ? head[1] : viewOf(head).getUint16(0, HOST_IS_LITTLE);
    if (number !== AF_INET && number !== (AF_INET6[process.platform] ?? 24)) return [];
    const [start, end] = number === AF_INET ? [4, 8] : [8, 24];
    const text = (pointer: Pointer | null): string | undefined =>
      pointer ? formatAddress(bytesAt(libpcap, pointer, end).subarray(start)) : undefined;
    return {
      family: number === AF_INET ? "ipv4" : "ipv6",
      address: text(entry.address)!,
      netmask: text(entry.netmask),
      broadcast: text(entry.broadcast),
      destination: text(entry.destination),
    };
  });
}
