// Builds TCP and UDP conversations with given payloads, as Ethernet frames.
import { be, hex, join, le, T0 } from "./bytes.ts";
import { ethernet, ipv4, ipv6 } from "./packets.ts";

const { u16, u32 } = be;
export const [FIN, SYN, RST, PSH, ACK] = [1, 2, 4, 8, 16];
const [TCP, UDP] = [6, 17];

/** An end is an address and a port. An address is IPv4 as text, or a number: the last 16 bits of 2001:db8::. */
const ENDS = { client: ["10.0.0.1", 40_000], server: ["10.0.0.2", 80] };

export const peerOf = (side) => side === "client" ? "server" : "client";

/** An IP packet in an Ethernet frame, which is padded to 60 bytes as on a wire. */
export function ipFrame(protocol, source, destination, body, options) {
  const frame = typeof source === "number"
    ? ethernet(0x86dd, ipv6(protocol, source, destination, body))
    : ethernet(0x0800, ipv4(protocol, source, destination, body, options));
  return join(frame, new Uint8Array(Math.max(0, 60 - frame.length)).fill(0xee));
}

/** One TCP connection. Its methods return frames, and keep count of what each side, "client" or "server", has sent. */
export class TcpConnection {
  /** How many bytes each side has sent. */
  sent = { client: 0, server: 0 };

  constructor({ client = ENDS.client, server = ENDS.server, initial = { client: 1000, server: 5000 } } = {}) {
    this.ends = { client, server };
    this.initial = initial;
  }

  /** Any segment. `offset` and `acknowledges` count bytes of data, so the SYN stands at -1. */
  segment(side, { data = "", offset = this.sent[side], flags = ACK, window = 0xffff, acknowledges } = {}) {
    const peer = peerOf(side), [source, sourcePort] = this.ends[side], [destination, port] = this.ends[peer];
    const acknowledged = flags & ACK ? this.initial[peer] + 1 + (acknowledges ?? this.sent[peer]) : 0;
    const numbers = [u32(this.initial[side] + 1 + offset), u32(acknowledged)];
    const header = join(u16(sourcePort), u16(port), numbers, Uint8Array.of(0x50, flags), u16(window), u32(0));
    return ipFrame(TCP, source, destination, join(header, data));
  }

  /** The handshake. The SYN may have data. */
  open(data = "") {
    const syn = this.segment("client", { data, offset: -1, flags: SYN });
    this.sent.client += join(data).length;
    return [syn, this.segment("server", { offset: -1, flags: SYN | ACK }), this.segment("client")];
  }

  /** A side's next bytes, in segments of at most `size`. */
  send(side, data, size = 1460) {
    const bytes = join(data), frames = [];
    for (let at = 0; at < bytes.length; at += size) {
      frames.push(this.segment(side, { data: bytes.subarray(at, at + size), flags: PSH | ACK }));
      this.sent[side] += Math.min(size, bytes.length - at);
    }
    return frames;
  }

  /** A FIN from each side, and the last ACK. */
  close() {
    const fins = ["client", "server"].map((side) => {
      const frame = this.segment(side, { flags: FIN | ACK });
      this.sent[side]++;
      return frame;
    });
    return [...fins, this.segment("client")];
  }
}

/** A whole connection, in which `turns` such as `["client", "GET /"]` are said in segments of at most `size`. */
export function tcpConversation(turns, { size, ...options } = {}) {
  const tcp = new TcpConnection(options);
  return [...tcp.open(), ...turns.flatMap(([side, data]) => tcp.send(side, data, size)), ...tcp.close()];
}

/** A datagram for each turn. */
export function udpConversation(turns, { client = ENDS.client, server = ENDS.server } = {}) {
  return turns.map(([side, data]) => {
    const [[source, sourcePort], [destination, port]] = side === "client" ? [client, server] : [server, client];
    const bytes = join(data);
    return ipFrame(UDP, source, destination, join([sourcePort, port, 8 + bytes.length, 0].map(u16), bytes));
  });
}

/** A frame's IP packet in fragments of `size` bytes, a multiple of 8. Each datagram needs an `id` of its own. */
export function fragmented(frame, size, id = 1) {
  const isV6 = frame[14] >> 4 === 6, view = new DataView(frame.buffer, frame.byteOffset);
  const body = isV6 ? frame.subarray(54, 54 + view.getUint16(18)) : frame.subarray(34, 14 + view.getUint16(16));
  if (body.length <= size) return [frame];
  return Array.from({ length: Math.ceil(body.length / size) }, (_, index) => {
    const at = index * size, part = body.subarray(at, at + size), more = Number(at + size < body.length);
    const ip = isV6
      ? [u16(8 + part.length), Uint8Array.of(44), frame.subarray(21, 54), Uint8Array.of(frame[20], 0), u16(at | more)]
      : [u16(20 + part.length), u16(id), u16(more << 13 | at >> 3), frame.subarray(22, 34)];
    return join(frame.subarray(0, isV6 ? 18 : 16), ip, isV6 ? u32(id) : [], part);
  });
}

/** A frame inside a "vxlan" or "gre" tunnel between 192.0.2.1 and 192.0.2.2. */
export function tunnelled(frame, kind = "vxlan") {
  if (kind === "gre") return ipFrame(47, "192.0.2.1", "192.0.2.2", join(hex("0000 6558"), frame));
  const ends = { client: ["192.0.2.1", 50_000], server: ["192.0.2.2", 4789] };
  return udpConversation([["client", join(hex("08000000 00000100"), frame)]], ends)[0];
}

/** A pcapng file of frames a millisecond apart, cut to `snap` or to their own, as `{ frame, snap }`. */
export function captureOf(frames, { snap = Infinity, first = 0 } = {}) {
  const packets = frames.map((it, at) => {
    const frame = it.frame ?? it;
    return le.epb(T0 * 1e6 + (first + at) * 1000, frame.subarray(0, it.snap ?? snap), { original: frame.length });
  });
  return join(le.shb(), le.idb(), packets);
}
