// Seeded conversations as a bad network and a poor capture leave them, together with a plain description of each packet.
import { Random } from "../random.ts";
import { join, payload, T0_NS } from "./bytes.ts";
import { ACK, fragmented, PSH, RST, TcpConnection, tunnelled, udpConversation } from "./conversations.ts";
import { dnsExchange, httpExchange, tlsExchange } from "./names/exchanges.ts";
import { long } from "./names/messages.ts";
import { shuffled } from "./rough_traffic.ts";

/** A message of no known protocol begins with one of these. */
export const WORDS = ["USER root", "200 OK", "password=", "ping"];

const SIDES = ["client", "server"];

/** What may befall a flow. The shapes take turns, so that every seed has them all. */
const SHAPES = ["plain", "reused", "plain", "reused without a handshake", "midstream", "two at once", "left open"];
const WRAPPINGS = [
  "none",
  "fragments",
  "tunnel",
  "none",
  "fragments",
  "fragments in a tunnel",
  "fragmented tunnel",
  "none",
];
const TROUBLES = ["ipv6", "wrap", "reorder", "resend", "forgery", "loss"];

const words = (random) => join(random.pick(WORDS), payload(random.below(40), random.below(251)));
const chat = (random) =>
  Array.from({ length: 8 }, (_, at) => ({ side: SIDES[at] ?? random.pick(SIDES), bytes: words(random) }));

/** DNS gives the addresses of the servers, so that other conversations follow its answers. */
const serverOf = (random, isV6) => hostOf(5 + random.below(3), isV6);
const hostOf = (number, isV6) => isV6 ? number : `10.0.0.${number}`;
const lookUp = (random, id, frame) => dnsExchange(random, { id, host: serverOf(random, random.below(3) === 0), frame });

const APPLICATIONS = [
  { protocol: "TCP", port: 5001, messages: chat },
  { protocol: "UDP", port: 5002, messages: chat },
  { protocol: "TCP", port: 80, messages: (random) => [0, 1, 2].flatMap(() => httpExchange(random)) },
  { protocol: "TCP", port: 443, messages: tlsExchange },
  // The last question gets no reply.
  { protocol: "UDP", port: 53, messages: (random) => [1, 2, 3].flatMap((id) => lookUp(random, id)).slice(0, -1) },
  { protocol: "TCP", port: 53, messages: (random) => lookUp(random, 1, long) },
];

/** The frames of the attempts to connect that come to nothing, by their state. */
const FAILURES = {
  unanswered: (tcp) => tcp.open().slice(0, 1),
  refused: (tcp) => [tcp.open()[0], tcp.segment("server", { flags: RST | ACK })],
  "half-open": (tcp) => tcp.open().slice(0, 2),
};

const bare = (frame, at) => ({ side: SIDES[at % 2], frame });

/** The `sends` of a conversation are its frames before any tunnel or fragmenting, each with the `data` at an `offset`. */
function udpSends(messages, ends) {
  const sent = { client: 0, server: 0 };
  return messages.map((message) => {
    const { side, bytes: data } = message, offset = (sent[side] += data.length) - data.length;
    return { side, offset, data, message, start: offset, frame: udpConversation([[side, data]], ends)[0] };
  });
}

/** A message in up to three ranges. None is a single byte, which could pass for a keep-alive. */
function rangesOf(random, length) {
  const cuts = Array.from({ length: random.below(3) }, () => 2 + 2 * random.below((length >> 1) - 1));
  const starts = [...new Set([0, ...cuts])].sort((a, b) => a - b);
  return starts.map((start, at) => [start, starts[at + 1] ?? length]);
}

function tcpSends(random, messages, tcp, has) {
  const said = { client: join(), server: join() }, forged = { ...said };
  const send = (side, offset, data) => ({
    side,
    offset,
    data,
    frame: tcp.segment(side, { offset, data, flags: PSH | ACK }),
  });
  const opening = has("midstream") ? [] : tcp.open().map(bare), middle = [];
  for (const [turn, message] of messages.entries()) {
    const { side, bytes } = message, start = tcp.sent[side];
    said[side] = join(said[side], bytes);
    forged[side] = join(forged[side], message.forged ?? bytes.map((byte) => byte ^ 0x80));
    for (const [from, to] of rangesOf(random, bytes.length)) {
      // Without a handshake, a loss shows only behind bytes that were captured, or else is the capture's late start.
      const mayBeLost = from === 0 && (!has("midstream") || start > 0 || (turn === 0 && to < bytes.length));
      const isLost = has("loss") && mayBeLost && random.below(3) === 0;
      // A sender may put bytes that it repeats in front of new ones.
      const repeats = has("resend") && !has("loss") && !has("reorder") && random.below(3) === 0;
      const offset = Math.max(0, start + from - (repeats ? 5 : 0));
      const segment = send(side, offset, said[side].subarray(offset, start + to));
      if (!isLost) middle.push(from === 0 ? { ...segment, message, start } : segment);
      tcp.sent[side] = start + to;
    }
  }
  for (let at = 1; has("reorder") && at < middle.length; at++) {
    if (random.below(2)) middle.splice(at - 1, 2, middle[at], middle[at - 1]);
  }
  for (const [trouble, source] of [["resend", said], ["forgery", forged]]) {
    for (const first of has(trouble) ? middle.filter(() => random.below(2)) : []) {
      const { side, offset, data } = first, after = middle.indexOf(first) + 1;
      const again = send(side, offset, source[side].subarray(offset, offset + data.length));
      middle.splice(after + random.below(middle.length - after + 1), 0, again);
    }
  }
  const length = { ...tcp.sent };
  const closing = has("left open") ? SIDES.map((side) => tcp.segment(side)) : tcp.close();
  return { sends: [...opening, ...middle, ...closing.map(bare)], length };
}

/** The addresses and ports of one IP header, with the `flow` that they belong to. */
function headerOf(protocol, ...ends) {
  const [[source, sourcePort = null], [destination, destinationPort = null]] = ends.map(([host, port]) => [
    typeof host === "number" ? `2001:db8::${host}` : host,
    port,
  ]);
  const flow = [protocol, ...[[source, sourcePort], [destination, destinationPort]].sort()].join();
  return { protocol, source, sourcePort, destination, destinationPort, flow };
}

const withoutPorts = ({ protocol, source, destination }) => headerOf(protocol, [source], [destination]);

const TUNNELS = {
  vxlan: headerOf("UDP", ["192.0.2.1", 50_000], ["192.0.2.2", 4789]),
  gre: headerOf("GRE", ["192.0.2.1"], ["192.0.2.2"]),
};

/** The capture, while it is being made. */
class Network {
  #fragmentId = 1;
  /** The conversations that have no ends of their own, by flow: tunnels, and fragments whose first one is lost. */
  #shared = new Map();

  constructor(random) {
    this.random = random;
  }

  /** Queues of packets. Those of one queue stay in order. */
  flow(at) {
    const { random } = this, { protocol, port, messages } = APPLICATIONS[at % APPLICATIONS.length];
    const shape = protocol === "TCP" ? SHAPES[at % SHAPES.length] : "plain";
    const troubles = [shape, ...TROUBLES.filter(() => random.below(3) === 0)];
    const isV6 = troubles.includes("ipv6"), hosts = [hostOf(1 + random.below(4), isV6), serverOf(random, isV6)];
    const ends = { client: [hosts[0], 40_000 + at], server: [hosts[1], port] };
    const route = { wrapping: random.pick(WRAPPINGS), tunnel: random.pick(Object.keys(TUNNELS)) };
    const initial = SIDES.map(() => troubles.includes("wrap") ? -2 - random.below(60) : random.word());
    const uses = Array.from({ length: /reused|two/.test(shape) ? 2 : 1 }, (_, use) => {
      const has = (trouble) =>
        troubles.includes(trouble) || (trouble === "midstream" && use > 0 && shape === "reused without a handshake");
      const [client, server] = initial.map((number) => number + use * 2 ** 30);
      const made = protocol === "UDP"
        ? { sends: udpSends(messages(random), ends) }
        : tcpSends(random, messages(random), new TcpConnection({ ...ends, initial: { client, server } }), has);
      return this.#packetsOf({ protocol, ends, has, packets: [], ...made }, route);
    });
    const queues = shape === "two at once" ? uses : [uses.flat()];
    return at % 4 > 0 ? queues : [...queues, this.#failure(at / 4, hosts, route)];
  }

  #failure(at, hosts, route) {
    const ends = { client: [hosts[0], 30_000 + at], server: [hosts[1], 22] }, failure = Object.keys(FAILURES)[at % 3];
    const sends = FAILURES[failure](new TcpConnection(ends)).map(bare), has = (trouble) => trouble === "left open";
    return this.#packetsOf({ protocol: "TCP", ends, has, failure, packets: [], sends }, route);
  }

  #packetsOf(conversation, route) {
    const { protocol, ends: { client, server } } = conversation;
    const packets = conversation.sends.flatMap((send, at) => {
      const header = headerOf(protocol, ...send.side === "client" ? [client, server] : [server, client]);
      const own = this.#wrapped(send.frame, header, route).map((it) => ({ ...it, send, conversation }));
      const losesStart = protocol === "UDP" && route.wrapping === "fragments" && at % 3 === 2;
      if (!losesStart || own.length === 1) return send.packets = own;
      const portless = withoutPorts(header), lone = this.#sharedBy(portless);
      return own.filter(({ outer }) => outer.sourcePort === null)
        .map((it) => ({ ...it, headers: [portless], conversation: lone, send: undefined }));
    });
    conversation.sends = conversation.sends.filter((send) => send.packets);
    return packets;
  }

  /** The packets that carry a frame. Each alone shows an `outer` and an `inner` header; its datagram has `headers`. */
  #wrapped(frame, header, { wrapping, tunnel: kind }) {
    const size = wrapping.startsWith("fragments") ? this.random.pick([24, 64, 64]) : Infinity;
    const pieces = this.#fragments(frame, size, header, header.protocol === "TCP" ? 20 : 8);
    if (!wrapping.includes("tunnel")) return pieces.map((it) => ({ ...it, inner: it.outer, headers: [header] }));
    const outer = TUNNELS[kind], tunnel = this.#sharedBy(outer);
    return pieces.flatMap(({ data, payloadAt, outer: inner }) => {
      tunnel.frames.push(data);
      const size = wrapping === "fragmented tunnel" ? 96 : Infinity;
      return this.#fragments(tunnelled(data, kind), size, outer, (kind === "gre" ? 4 : 16) + payloadAt).map((it) => ({
        ...it,
        inner: it.outer === outer ? inner : it.outer,
      }));
    }).map((it) => ({ ...it, headers: [outer, header], tunnel }));
  }

  /** A frame's fragments in any order, or the frame if it fits. `headerBytes` counts the headers behind its IP header. */
  #fragments(frame, size, header, headerBytes) {
    const all = fragmented(frame, size, ++this.#fragmentId);
    const ipEnd = !header.source.includes(":") ? 34 : all.length > 1 ? 62 : 54;
    const [first, ...later] = all.map((data) => ({ data, outer: withoutPorts(header), payloadAt: ipEnd }));
    return shuffled(this.random, [{ ...first, outer: header, payloadAt: ipEnd + headerBytes }, ...later]);
  }

  #sharedBy({ flow, protocol }) {
    if (!this.#shared.has(flow)) this.#shared.set(flow, { protocol, packets: [], sends: [], frames: [] });
    return this.#shared.get(flow);
  }
}

/** Gives a conversation its `requests` and `files`. A message is seen whole, unless its start is lost. */
function describeExchanges(conversation, said) {
  const seen = new Map();
  for (const { message, start, side, packets: [first] } of conversation.sends.filter(({ message }) => message)) {
    const last = said[side].slice(start, start + message.bytes.length).filter(Boolean).map(({ packet }) => packet)
      .reduce((a, b) => b.number > a.number ? b : a);
    seen.set(message, { ...message, conversation, first, last });
  }
  const all = [...seen.values()];
  conversation.requests = all.filter(({ side, kind }) => side === "client" && kind);
  for (const reply of all) if (seen.has(reply.asked)) seen.get(reply.asked).reply = reply;
  // A reply over TCP is missing only where a gap shows it.
  for (const it of conversation.requests) it.isFailed = it.reply?.isError ?? conversation.protocol === "UDP";
  conversation.files = all.filter(({ body }) => body).map((message) => {
    const { side, body, asked } = message, request = asked ? seen.get(asked) : message;
    const { first, name, target } = request ?? message;
    return { ...body, conversation, side, request, first, name, target };
  });
}

/**
 * Gives a conversation its `messages` that have names, and what each side has `said`: for each byte its `value` and the
 * `packet` that first brought it, or `null` if it is missing. A datagram's payload counts for its first packet.
 */
function describe(conversation) {
  const { sends, length, has } = conversation, said = { client: [], server: [] };
  for (const send of sends) {
    const { side, offset, data = [], packets: [packet] } = send;
    send.isResent = data.some((_, at) => said[side][offset + at]);
    data.forEach((value, at) => said[side][offset + at] ??= { value, packet });
  }
  conversation.said = Object.fromEntries(SIDES.map((side) => {
    // Only TCP's numbers show what is missing.
    const bytes = length ? Array.from({ length: length[side] }, (_, at) => said[side][at] ?? null) : said[side].flat();
    return [side, has?.("midstream") ? bytes.slice(bytes.findIndex(Boolean)) : bytes];
  }));
  conversation.messages = sends.filter(({ message }) => message?.name)
    .map(({ message: { name, kind, answers }, packets }) => ({ name, kind, answers, packets }));
  describeExchanges(conversation, said);
}

/**
 * At least `count` packets of TCP and UDP over IPv4 and IPv6. No two have the same time. A packet's `conversation` is the
 * innermost; the one that is seen without `deep` is its `tunnel`, if it has one.
 */
export function traffic(seed, count) {
  const random = new Random(seed), network = new Network(random);
  const [packets, queues] = [[], []];
  let timestampNs = T0_NS;
  // Conversations begin and end along the way, so that an index has something to rule out.
  for (let flowCount = 0, planned = 0; planned < count || queues.length > 0;) {
    for (const queue of planned < count && queues.length < 6 ? network.flow(flowCount++) : []) {
      planned += queue.length;
      queues.push(queue);
    }
    const at = random.below(queues.length), packet = queues[at].shift();
    if (queues[at].length === 0) queues.splice(at, 1);
    timestampNs += BigInt(1 + random.below(20_000)) * 1000n;
    packets.push(Object.assign(packet, { number: packets.length + 1, timestampNs, interfaceId: random.below(2) }));
    packet.conversation.packets.push(packet);
    packet.tunnel?.packets.push(packet);
  }
  new Set(packets.flatMap(({ conversation, tunnel }) => [conversation, tunnel ?? conversation])).forEach(describe);
  return packets;
}
