// Seeded conversations, together with a plain description of each packet.
import { Random } from "../random.ts";
import { be, hex, join, payload, T0_NS } from "./bytes.ts";
import { ethernet, ipv4, ipv6 } from "./packets.ts";

/** Each packet's payload begins with one of these. */
export const WORDS = ["GET /index", "200 OK", "password=", "ping"];

/** `count` packets of TCP and UDP over IPv4 and IPv6, in both directions. No two have the same time. */
export function traffic(seed, count) {
  const random = new Random(seed);
  const flows = Array.from({ length: 24 }, (_, at) => ({
    protocol: at % 2 ? "UDP" : "TCP",
    isV6: at % 4 > 1,
    ends: [[1 + random.below(4), 40_000 + at], [5 + random.below(3), random.pick([5001, 5002, 5003])]],
    /** Each side's next sequence number. The client's soon wraps. */
    next: { client: -100, server: at },
  }));
  let timestampNs = T0_NS;
  return Array.from({ length: count }, (_, at) => {
    // Conversations begin and end along the way, so that an index has something to rule out.
    const flow = flows[Math.floor(at / count * 16) + random.below(9)];
    const { protocol, isV6, ends } = flow;
    const side = random.below(2) ? "client" : "server";
    const [[from, sourcePort], [to, destinationPort]] = side === "client" ? ends : ends.toReversed();
    const [source, destination] = [from, to].map((host) => isV6 ? `2001:db8::${host}` : `10.0.0.${host}`);
    const word = random.pick(WORDS);
    const name = protocol === "TCP" && word === WORDS[0] ? `h${at % 3}.site${ends[0][1] % 5}.example` : undefined;
    const rest = payload(random.below(40), at);
    const body = join(word, name ? `${at} HTTP/1.1\r\nHost: ${name}\r\n\r\n` : rest);
    const [type, header] = protocol === "TCP"
      ? [6, join([sourcePort, destinationPort].map(be.u16), be.u32(flow.next[side]), hex("00000000 5008ffff 00000000"))]
      : [17, join([sourcePort, destinationPort, 8 + body.length].map(be.u16), hex("0000"))];
    flow.next[side] += body.length;
    const data = isV6
      ? ethernet(0x86dd, ipv6(type, from, to, join(header, body)))
      : ethernet(0x0800, ipv4(type, source, destination, join(header, body)));
    timestampNs += BigInt(1 + random.below(20_000)) * 1000n;
    return {
      number: at + 1,
      timestampNs,
      data,
      flow,
      protocol,
      source,
      sourcePort,
      destination,
      destinationPort,
      word,
      side,
      body,
      name,
    };
  });
}
