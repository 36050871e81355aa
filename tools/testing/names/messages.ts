// Builds the messages that have names: DNS, TLS client hellos, QUIC Initial packets, HTTP, SOCKS and TDS.
import { createCipheriv, createHmac, hkdfSync } from "node:crypto";
import { be, hex, join, payload } from "../bytes.ts";

const { u16, u32 } = be;
const byte = (value) => Uint8Array.of(value);

/** Bytes behind their length, which takes one byte or two. */
const short = (...parts) => join(byte(join(parts).length), parts);
export const long = (...parts) => join(u16(join(parts).length), parts);

/** A name in DNS. It ends at the root, or goes on at the offset `pointer`. */
export const dnsName = (name, pointer) =>
  join(name.split(".").filter(Boolean).map((label) => short(label)), pointer ? u16(0xc000 | pointer) : byte(0));

const spelled = (name) => typeof name === "string" ? dnsName(name) : name;

/**
 * A message with questions, and with the records of each further section, of the form `[owner, type, data]`. A name is
 * text, or from `dnsName`.
 */
export function dns(questions, answers = [], authorities = [], additions = []) {
  const sections = [questions, answers, authorities, additions];
  return join(
    [0x1234, answers.length > 0 ? 0x8180 : 0x0100, ...sections.map(({ length }) => length)].map(u16),
    questions.map((name) => [spelled(name), hex("0001 0001")]),
    sections.slice(1).flat().map(([owner, type, data]) => [spelled(owner), u16(type), u16(1), u32(60), long(data)]),
  );
}

/** The handshake message. With `before`, an unknown extension of that length precedes the name, as a large key does. */
export function clientHello(name, before = 0) {
  const serverName = name === undefined ? [] : [u16(0), long(long(byte(0), long(name)))];
  const extensions = long(u16(0x7a7a), long(payload(before)), serverName, hex("002b 0003 02 0304"));
  return join(hex("0100"), long(hex("0303"), payload(32), short(""), long(hex("1301")), short(byte(0)), extensions));
}

/** A handshake message in TLS records of at most `size` bytes. */
export const records = (message, size = 2 ** 14) =>
  join(Array.from(
    { length: Math.ceil(message.length / size) },
    (_, at) => [hex("160301"), long(message.subarray(at * size, at * size + size))],
  ));

export const tlsHello = (name, before) => records(clientHello(name, before));

export const request = (host, { line = "GET /", headers = "", body = "" } = {}) =>
  join(`${line} HTTP/1.1\r\nAccept: */*\r\nHost: ${host}\r\n${headers}\r\n`, body);

export const post = (host, body) =>
  request(host, { line: "POST /", headers: `Content-Length: ${join(body).length}\r\n`, body });

export const chunkedPost = (host, chunks, trailer = "") =>
  request(host, {
    line: "POST /",
    headers: "Transfer-Encoding: chunked\r\n",
    body: join(chunks.map((chunk) => [join(chunk).length.toString(16), "\r\n", chunk, "\r\n"]), `0\r\n${trailer}\r\n`),
  });

/** Without a name, it asks for an address. */
export const socks4 = (name) =>
  join(hex("0401 01bb"), hex(name ? "00000001" : "c0000201"), "me\0", name ? `${name}\0` : "");

/** What client and proxy say in turn. Without a name, it asks for an address. */
export const socks5 = (name, password) => [
  ["client", hex(password ? "05 02 0002" : "05 01 00")],
  ["server", hex(password ? "05 02" : "05 00")],
  ...password ? [["client", join(byte(1), short("me"), short(password))], ["server", hex("01 00")]] : [],
  ["client", join(hex("05 01 00"), name ? [byte(3), short(name)] : hex("01 c0000201"), u16(443))],
  ["server", hex("05 00 00 01 00000000 0000")],
];

/** SQL Server's pre-login packets, each with at most `size` bytes of the message. By default that has the options. */
export const preLogin = (message = hex("00 0006 0006 ff 100003e80000"), size = 4088) =>
  join(Array.from({ length: Math.ceil(message.length / size) }, (_, at) => {
    const part = message.subarray(at * size, at * size + size), isLast = (at + 1) * size >= message.length;
    return [byte(0x12), byte(+isLast), u16(8 + part.length), u16(0), byte(at + 1), byte(0), part];
  }));

const QUIC = {
  1: { start: "c3 00000001", label: "quic", salt: "38762cf7f55934b34d179ae6a4c80cadccbb7f0a" },
  2: { start: "d3 6b3343cf", label: "quicv2", salt: "0dede3def700a6db819381be6e269dcbf9bd2ed9" },
};

/** A CRYPTO frame with a part of a hello. */
export const cryptoFrame = (hello, from = 0, to = hello.length) =>
  join(byte(6), u16(0x4000 | from), u16(0x4000 | to - from), hello.subarray(from, to));

/** A client's Initial packet, padded as in the examples of RFC 9001 and RFC 9369, whose ID is the default. */
export function quicInitial(frames, { version = 1, id = hex("8394c8f03e515708"), number = 2, token = "" } = {}) {
  const { start, label, salt } = QUIC[version];
  const info = (name, length) => join(u16(length), short(`tls13 ${name}`), byte(0));
  const secret = new Uint8Array(hkdfSync("sha256", id, hex(salt), info("client in", 32), 32));
  const keyOf = (name, length) =>
    createHmac("sha256", secret).update(join(info(`${label} ${name}`, length), byte(1))).digest().subarray(0, length);
  const plain = join(frames, new Uint8Array(Math.max(0, 1162 - join(frames).length)));
  const header = join(hex(start), short(id), short(""), short(token), u16(0x4000 | plain.length + 20), u32(number));
  const padded = join(new Uint8Array(8), u32(number)), nonce = keyOf("iv", 12).map((it, at) => it ^ padded[at]);
  const cipher = createCipheriv("aes-128-gcm", keyOf("key", 16), nonce).setAAD(header);
  const sealed = join(cipher.update(plain), cipher.final(), cipher.getAuthTag());
  const mask = createCipheriv("aes-128-ecb", keyOf("hp", 16), null).update(sealed.subarray(0, 16));
  header[0] ^= mask[0] & 0x0f;
  for (let at = 0; at < 4; at++) header[header.length - 4 + at] ^= mask[1 + at];
  return join(header, sealed);
}
