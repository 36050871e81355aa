// Seeded conversations that have names, for the tests of the name index.
import { Random } from "../random.ts";
import { be, hex, join } from "./bytes.ts";
import { fragmented, TcpConnection, tunnelled, udpConversation } from "./conversations.ts";
import { ethernet } from "./packets.ts";

const { u16 } = be;
const counted = (...parts) => join(u16(join(parts).length), parts);

/** A TLS record with a client's hello, whose name comes after `padding` bytes. */
export function helloOf(name, padding = 0) {
  const extensions = [u16(21), counted(new Uint8Array(padding)), u16(0), counted(counted(hex("00"), counted(name)))];
  const body = counted(hex("0303"), new Uint8Array(32), hex("00 0002 1301 0100"), counted(extensions));
  return join(hex("160301"), counted(hex("0100"), body));
}

export const requestOf = (name) => `GET /index.html HTTP/1.1\r\nAccept: */*\r\nHost: ${name}\r\n\r\n`;

export function questionOf(name) {
  const labels = name.split(".").map((label) => [Uint8Array.of(label.length), label]);
  return join(hex("1234 0100 0001 0000 0000 0000"), labels, hex("00 0001 0001"));
}

export const recordOf = (length) => join(hex("170303"), counted(new Uint8Array(length)));

/** A whole TLS connection from 10.0.0.`host`. */
export function tlsFrames(name, { host = 1, port = 443, clientPort = 40_000, size = 100 } = {}) {
  const tcp = new TcpConnection({ client: [`10.0.0.${host}`, clientPort], server: ["10.9.9.9", port] });
  return [...tcp.open(), ...tcp.send("client", helloOf(name)), ...tcp.send("server", recordOf(size)), ...tcp.close()];
}

/** The names of `namedTraffic` are `hN.dM.test`, with both numbers below this. */
export const NAME_COUNT = 6;

function conversation(random, at, { flaws }) {
  const name = () => `h${random.below(NAME_COUNT)}.d${random.below(NAME_COUNT)}.test`;
  const [kind, isV6] = [random.pick(["tls", "tls", "http", "dns", "dns over tcp"]), random.below(4) === 0];
  const port = { tls: 443, http: 80 }[kind] ?? 53;
  const ends = {
    client: [isV6 ? 1 + at % 5 : `10.0.0.${1 + at % 5}`, 20_000 + at],
    server: [isV6 ? 99 : "10.9.9.9", port],
  };
  const tcp = new TcpConnection(ends), size = random.pick([1460, 1460, 100, 20]);
  const turns = {
    tls: () => [["client", helloOf(name(), random.below(300))], ["server", recordOf(50)], ["client", recordOf(20)]],
    http: () => [0, 1].flatMap(() => [["client", requestOf(name())], ["server", "HTTP/1.1 204 No Content\r\n\r\n"]]),
    dns: () => [["client", questionOf(name())], ["client", questionOf(name())]],
    "dns over tcp": () => [["client", join(counted(questionOf(name())), counted(questionOf(name())))]],
  }[kind]();
  let frames = kind === "dns"
    ? udpConversation(turns, ends)
    : [...tcp.open(), ...turns.flatMap(([side, data]) => tcp.send(side, data, size)), ...tcp.close()];
  if (flaws && random.below(8) === 0) frames.splice(0, random.below(frames.length));
  if (flaws && random.below(8) === 0) frames.splice(random.below(frames.length), 1);
  if (random.below(6) === 0) {
    frames = frames.flatMap((frame, id) => fragmented(frame, random.pick([24, 64]), 64 * at + id));
  }
  for (let left = random.below(3); left > 0 && frames.length > 5; left--) {
    const from = 3 + random.below(frames.length - 4);
    frames.splice(from, 2, frames[from + 1], frames[from]);
  }
  const tunnel = random.pick(["vxlan", "gre", ...Array(10)]);
  return tunnel ? frames.map((frame) => tunnelled(frame, tunnel)) : frames;
}

/**
 * The frames of `count` conversations that overlap. Messages are split, out of order, in fragments and in tunnels. With
 * `flaws`, some conversations lack their start or a packet, and some frames are of an unknown protocol.
 */
export function namedTraffic(seed, count, { flaws = false } = {}) {
  const random = new Random(seed), [frames, open] = [[], []];
  for (let at = 0; at < count || open.length > 0;) {
    if (at < count && open.length < 8) open.push(conversation(random, at++, { flaws }));
    const slot = random.below(open.length);
    frames.push(...open[slot].splice(0, 1));
    if (open[slot].length === 0) open.splice(slot, 1);
    if (flaws && random.below(200) === 0) frames.push(ethernet(0x1234, new Uint8Array(46)));
  }
  return frames;
}
