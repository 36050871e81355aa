// Seeded requests with their replies. A message has its `side` and `bytes`, and says what a reader should find in them.
import { gzipSync } from "node:zlib";
import { be, hex, join } from "../bytes.ts";
import { helloOf, recordOf } from "../named_traffic.ts";
import { v4 } from "../packets.ts";
import { dnsName, long, records } from "./messages.ts";

/** Names of this domain are only in bytes that are resent with other content, so no command may find them. */
export const FORGED_DOMAIN = "forged";

/** A client's message with a name, and a forgery of the same length. */
function asking(random, facts, write) {
  const host = `h${random.below(3)}.site${random.below(5)}`, name = `${host}.sample`;
  return { side: "client", name, bytes: join(write(name)), forged: join(write(`${host}.${FORGED_DOMAIN}`)), ...facts };
}

/** A message, and then the reply to it. */
const answered = (asked, facts, ...bytes) => [asked, { side: "server", asked, bytes: join(bytes), ...facts }];

const chunkOf = (bytes) => [bytes.length.toString(16), "\r\n", bytes, "\r\n"];
const withLength = (bytes) => [`Content-Length: ${bytes.length}\r\n\r\n`, bytes];
const inChunks = (bytes) => [
  "Transfer-Encoding: chunked\r\n\r\n",
  [bytes.subarray(0, 11), bytes.subarray(11), join()].map(chunkOf),
];
const gzipped = (frame) => (bytes) => ["Content-Encoding: gzip\r\n", frame(new Uint8Array(gzipSync(bytes)))];

/** The ways to send a body. Each gives the last lines of the head too. */
const FRAMINGS = { plain: withLength, chunked: inChunks, gzip: gzipped(withLength), both: gzipped(inChunks) };

function bodyOf(random, framings) {
  const content = join(`body ${random.word().toString(16).padStart(8, "0")} `, "z".repeat(random.below(20)));
  const framing = random.pick(framings);
  return { content, framing, sent: FRAMINGS[framing](content) };
}

export function httpExchange(random) {
  const upload = random.below(4) === 0 ? bodyOf(random, ["plain", "chunked"]) : undefined;
  const [method, target] = [upload ? "POST" : "GET", `/p${random.below(3)}`];
  const asked = asking(random, { kind: "http", method, target, body: upload }, (name) => [
    `${method} ${target} HTTP/1.1\r\nHost: ${name}\r\n`,
    upload?.sent ?? "\r\n",
  ]);
  const status = random.pick(["200", "200", "200", "204", "404", "503"]);
  const body = status === "204" ? undefined : bodyOf(random, Object.keys(FRAMINGS));
  return answered(asked, { status, isError: status >= "400", body }, `HTTP/1.1 ${status} x\r\n`, body?.sent ?? "\r\n");
}

const serverHello = (...extensions) =>
  records(join(hex("0200"), long(hex("0303"), new Uint8Array(32), hex("00 1301 00"), long(extensions))));

const TLS_REPLIES = {
  "TLS 1.2": [serverHello()],
  "TLS 1.3": [serverHello(hex("002b 0002 0304")), recordOf(20)],
  handshake_failure: [hex("150303 0002 02 28")],
};

export function tlsExchange(random) {
  const asked = asking(random, { kind: "tls" }, (name) => helloOf(name, 60));
  const status = random.pick(Object.keys(TLS_REPLIES));
  return answered(asked, { status, isError: !status.startsWith("TLS") }, TLS_REPLIES[status]);
}

/** A question and its reply, which may give a `host`: IPv4 as text, or the last 16 bits of 2001:db8::. */
export function dnsExchange(random, { id, host, frame = join }) {
  const isV6 = typeof host === "number", typeAndClass = [isV6 ? 28 : 1, 1].map(be.u16);
  const message = (name, flags, ...answers) =>
    frame([id, flags, 1, answers.length, 0, 0].map(be.u16), dnsName(name), typeAndClass, answers);
  const asked = asking(random, { kind: "dns", method: isV6 ? "AAAA" : "A" }, (name) => message(name, 0x100));
  const { kind, name } = asked;
  if (random.below(4) === 0) {
    return answered(asked, { kind, name, status: "NXDOMAIN", isError: true, answers: [] }, message(name, 0x8183));
  }
  const address = isV6 ? [hex("20010db8"), new Uint8Array(10), be.u16(host)] : v4(host);
  return answered(
    asked,
    { kind, name, status: "NOERROR", isError: false, answers: [isV6 ? `2001:db8::${host}` : host] },
    message(name, 0x8180, [dnsName("", 12), typeAndClass, be.u32(60), long(address)]),
  );
}
