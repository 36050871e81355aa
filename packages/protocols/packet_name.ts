/**
 * What one packet says by itself. It is an entry of its own, so that a listing need not load the rest.
 *
 * @module
 */
import type { Packet } from "@capseek/codec";
import { Key, Kind, Transport } from "@capseek/dissect";
import type { DatagramContext, StreamContext } from "./analyzers/analyzer.ts";
import { readDatagram, readStream } from "./analyzers/list.ts";
import { type Message, type NameKind, wireText } from "./analyzers/message.ts";

const [TCP, UDP] = [6, 17];

/** No more of a line is read. */
const LONGEST_LINE = 200;

/** A packet's application protocol and name, as far as that packet alone tells them. */
export interface PacketApplication {
  /** The protocol of the message that the payload starts with. */
  readonly application: NameKind | null;
  /** The first name that it asks for, or else that it answers, spelled as `names` does. */
  readonly name: string | null;
}

/** A window onto one packet at a time. */
export class PacketName implements PacketApplication {
  application: NameKind | null = null;
  name: string | null = null;
  /** If it `describes`: the question or the answer of DNS, or the first line of HTTP. */
  message: string | undefined = undefined;
  describes = false;
  readonly #transport = new Transport();
  readonly #stream: StreamContext = { ports: 0, readsAnswers: false, readsDetails: false, due: undefined };
  readonly #datagram: DatagramContext = {
    ports: 0,
    readsAnswers: false,
    readsDetails: false,
    side: 0,
    statedEnd: 0,
    isFirst: false,
    notes: undefined,
  };

  /** Reads the packet that lies in `bytes` from `from` up to `to`. `view` is of the same bytes. */
  load(bytes: Uint8Array, view: DataView, from: number, to: number, linkType: number, deep = false): this {
    const transport = this.#transport;
    transport.load(view, from, to, linkType, 0, deep);
    const { key, payloadAt, end, statedEnd, fragment } = transport;
    this.application = this.name = null;
    this.message = undefined;
    if (fragment) {
      const { offset, protocol, at, end } = fragment;
      if (offset > 0 || protocol !== UDP || at + 8 >= end) return this;
      this.#readUdp(bytes, view.getInt32(at), at + 8, end, at + view.getUint16(at + 4));
    } else if (key[Key.KIND]! & Kind.HAS_PORTS && payloadAt < end) {
      const protocol = key[Key.KIND]! & 0xff, ports = key[Key.PORTS]!;
      if (protocol === TCP) this.#readTcp(bytes, ports, payloadAt, end);
      else if (protocol === UDP) this.#readUdp(bytes, ports, payloadAt, end, statedEnd);
    }
    return this;
  }

  #readTcp(bytes: Uint8Array, ports: number, at: number, end: number): void {
    const context = this.#stream;
    context.ports = ports;
    context.due = undefined;
    for (let message; at < end && (message = readStream(bytes, at, end, context)); at = message.end ?? end) {
      this.#take(message);
      if (this.describes && this.application === "http") this.message ??= firstLine(bytes, at, end);
      if (this.describes && this.application === "dns") {
        this.message = dnsText(readStream(bytes, at, end, { ...context, readsDetails: true }));
      }
      if (!message.isFraming) return;
      context.due = message.due;
    }
  }

  #readUdp(bytes: Uint8Array, ports: number, at: number, end: number, statedEnd: number): void {
    const context = this.#datagram;
    context.ports = ports;
    context.statedEnd = statedEnd;
    context.notes = undefined;
    const message = readDatagram(bytes, at, end, context);
    if (message) this.#take(message);
    if (this.describes && this.application === "dns") {
      this.message = dnsText(readDatagram(bytes, at, end, { ...context, readsDetails: true }));
    }
  }

  #take({ kind, names, answers, isUncertain }: Message): void {
    if (isUncertain || !kind) return;
    this.application = kind;
    this.name = names[0] ?? answers?.[0] ?? null;
  }
}

function firstLine(bytes: Uint8Array, at: number, end: number): string {
  let to = at;
  while (to < end && to - at < LONGEST_LINE && bytes[to] !== 0x0d && bytes[to] !== 0x0a) to++;
  return wireText(bytes, at, to, LONGEST_LINE);
}

/** Such as "A?" for a question, and "A: 192.0.2.1" or "A: NXDOMAIN" for its answer. */
function dnsText({ requests, reply }: Partial<Message> = {}): string | undefined {
  const type = requests?.[0]?.method ?? "";
  if (!reply) return requests && `${type}?`;
  return `${type || "answer"}: ${reply.isError ? reply.status : reply.answers!.join(" ") || reply.status}`;
}

let shared: PacketName | undefined;

/** Packets share their buffers, and making a view costs more than reading a name. */
const views = new WeakMap<ArrayBufferLike, { bytes: Uint8Array; view: DataView }>();

/** A window onto a packet, which is valid until the next call. */
export function nameWindowOn(
  { data, linkType }: Pick<Packet, "data" | "linkType">,
  deep?: boolean,
  describes = false,
): PacketName {
  const { buffer, byteOffset: at } = data;
  let whole = views.get(buffer);
  if (!whole) views.set(buffer, whole = { bytes: new Uint8Array(buffer), view: new DataView(buffer) });
  (shared ??= new PacketName()).describes = describes;
  return shared.load(whole.bytes, whole.view, at, at + data.length, linkType, deep);
}

/**
 * Whether a packet is DNS, TLS, QUIC, HTTP or SOCKS, and the name in it. Only that packet is read, so a name that is split over
 * several is left to `names`. With `deep`, it is the packet inside any tunnels.
 *
 * @example Usage
 * ```ts
 * import { applicationOf, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const packet of capture.packets({ limit: 5 })) console.log(applicationOf(packet).name);
 * ```
 */
export function applicationOf(
  packet: Pick<Packet, "data" | "linkType">,
  options?: { deep?: boolean },
): PacketApplication {
  const { application, name } = nameWindowOn(packet, options?.deep);
  return { application, name };
}
