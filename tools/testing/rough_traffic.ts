// Seeded conversations as a bad network and a poor capture leave them, together with a plain model of each.
import { Random } from "../random.ts";
import { ACK, fragmented, RST, TcpConnection, tunnelled, udpConversation } from "./conversations.ts";

const SIDES = ["client", "server"];

/** What may befall a conversation. */
// deno-fmt-ignore
export const TROUBLES = [
  "udp", "ipv6", "wrap", "reorder", "resend", "loss", "keep-alive", "data on the SYN", "snap length", "fragments",
  "port reuse", "one side only", "mid-connection", "tunnel", "fragmented tunnel", "reset",
];

export function shuffled(random, items) {
  return items.map((item) => [random.word(), item]).sort(([a], [b]) => a - b).map(([, item]) => item);
}

/** The segments of one conversation, each with its side and the bytes that it brings to their offset. */
function segmentsOf(random, has, ends) {
  const letters = (length) => Uint8Array.from({ length }, () => 97 + random.below(26));
  if (has("udp")) {
    const sent = { client: 0, server: 0 };
    return ["client", ...Array.from({ length: 8 }, () => random.pick(SIDES))].map((side) => {
      const data = letters(1 + random.below(120)), offset = (sent[side] += data.length) - data.length;
      return { side, offset, data, frame: udpConversation([[side, data]], ends)[0] };
    });
  }
  const initial = Object.fromEntries(SIDES.map((side) => [side, has("wrap") ? -2 - random.below(150) : random.word()]));
  const tcp = new TcpConnection({ ...ends, initial }), said = { client: letters(2000), server: letters(2000) };
  const early = said.client.subarray(0, has("data on the SYN") ? 9 : 0), [syn, synAck, ack] = tcp.open(early);
  const handshake = [{ side: "client", frame: syn, offset: 0, data: early }, { side: "server", frame: synAck }];
  const part = (side, offset, length) => {
    const data = said[side].subarray(offset, offset + length);
    return { side, offset, data, frame: tcp.segment(side, { offset, data }) };
  };
  let middle = [];
  for (let turn = 0; turn < 14; turn++) {
    const side = SIDES[turn] ?? random.pick(SIDES), length = 2 + random.below(random.pick([4, 110]));
    if (turn < 2 || !has("loss") || random.below(4) > 0) middle.push(part(side, tcp.sent[side], length));
    const sent = tcp.sent[side] += length;
    if (turn >= 2 && has("resend") && random.below(2)) {
      const offset = random.below(sent - 1);
      middle.push(part(side, offset, Math.min(sent - offset, 2 + random.below(90))));
    }
    if (has("keep-alive") && !has("loss") && !has("reorder") && random.below(3) === 0) {
      middle.push({ side, frame: tcp.segment(side, { offset: sent - 1, data: random.pick(["", "\0"]) }) });
    }
  }
  if (has("reorder")) middle = shuffled(random, middle);
  const last = has("reset")
    ? [...SIDES.map((side) => tcp.segment(side)), tcp.segment("client", { flags: RST | ACK, data: "reason" })]
    : tcp.close();
  return [
    ...has("mid-connection") ? [] : [...handshake, { side: "client", frame: ack }],
    ...middle,
    ...last.map((frame, at) => ({ side: SIDES[at % 2], frame, offset: tcp.sent[SIDES[at % 2]] - !has("reset") })),
  ].filter(({ side }) => side === "client" || !has("one side only"));
}

/** A conversation's packets, and its model: `said` has the text of each side, with "?" for a byte that is missing. */
function conversationOf(random, troubles, ends, ids) {
  const has = (trouble) => troubles.includes(trouble);
  const said = { client: [], server: [] }, seen = { client: new Set(), server: new Set() };
  const model = { troubles, ends, numbers: [], resentPackets: 0 };
  const split = (frame, size) => shuffled(random, fragmented(frame, size, ids.next++));
  const packets = segmentsOf(random, has, ends).flatMap(({ side, frame, offset = 0, data = [] }) => {
    let frames = has("fragments") ? split(frame, 40) : [frame];
    const cut = has("snap length") && frames.length === 1 && data.length > 20 ? random.below(data.length - 12) : 0;
    if (has("tunnel")) frames = frames.map((it) => tunnelled(it, "gre"));
    if (has("fragmented tunnel")) frames = frames.flatMap((it) => cut ? [tunnelled(it)] : split(tunnelled(it), 96));
    model.resentPackets += +data.some((_, at) => seen[side].has(offset + at));
    said[side].length = Math.max(said[side].length, offset + data.length);
    data.forEach((byte, at) => {
      seen[side].add(offset + at);
      if (at < data.length - cut) said[side][offset + at] = String.fromCharCode(byte);
    });
    return frames.map((it) => ({ frame: it, snap: it.length - cut, model }));
  });
  const skipped = (side) => has("mid-connection") && !has("udp") ? Math.min(...seen[side], said[side].length) : 0;
  const textOf = (side) => Array.from(said[side], (it) => it ?? "?").slice(skipped(side)).join("");
  model.said = { client: textOf("client"), server: textOf("server") };
  return packets;
}

/** One flow for each list of troubles, all mixed. `packets` have a `frame` and a `snap`; `conversations` are in order. */
export function roughTraffic(seed, troubleLists) {
  const random = new Random(seed), ids = { next: 1 };
  const flows = troubleLists.map((troubles, at) => {
    const [from, to] = troubles.includes("ipv6")
      ? [1, 2]
      : random.pick([["10.0.0.1", "10.0.0.2"], ["10.0.0.9", "10.0.0.2"]]);
    const ends = { client: [from, 40_000 + at], server: [to, 5001] };
    const uses = troubles.includes("port reuse") && !troubles.includes("udp") ? 3 : 1;
    return Array.from({ length: uses }, (_, use) => troubles.filter((it) => use === 0 || it !== "mid-connection"))
      .flatMap((own) => conversationOf(random, own, ends, ids));
  });
  const packets = shuffled(random, flows.flatMap((flow) => flow.map(() => flow))).map((flow) => flow.shift());
  packets.forEach(({ model }, at) => model.numbers.push(at + 1));
  return { packets, conversations: [...new Set(packets.map(({ model }) => model))] };
}
