// Writes testdata/incident.pcapng, which docs/guide.md investigates, and the alert about it. Every packet is made up.
// Run `deno run -A tools/make_incident.ts`, and then docs_test.ts with CAPSEEK_UPDATE_DOCS=1.
import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { be, hex, join, le } from "./testing/bytes.ts";
import { ACK, RST, SYN, TcpConnection, tcpConversation, udpConversation } from "./testing/conversations.ts";
import { dns, long, records, request, tlsHello } from "./testing/names/messages.ts";
import { v4 } from "./testing/packets.ts";

const START_MS = Date.parse("2026-03-02T09:00:00Z");
const [VICTIM, COLLEAGUE, FILE_SERVER, RESOLVER] = ["192.0.2.17", "192.0.2.18", "192.0.2.20", "192.0.2.53"];
const [NEWS, MAIL, ATTACKER] = ["198.51.100.10", "198.51.100.25", "203.0.113.66"];

const packets = [];
let nowMs = START_MS, nextPort = 49_200;

/** Records frames two milliseconds apart. */
function record(frames) {
  for (const frame of frames) packets.push(le.epb((nowMs += 2) * 1000, frame));
}

function skipTo(seconds) {
  nowMs = START_MS + seconds * 1000;
}

const ends = (client, server, port) => ({ client: [client, nextPort++], server: [server, port] });

/** Without an address, the name does not exist. */
function lookUp(client, name, address) {
  const answer = address ? dns([name], [[name, 1, v4(address)]]) : dns([name]);
  if (!address) answer.set(be.u16(0x8183), 2);
  record(udpConversation([["client", dns([name])], ["server", answer]], ends(client, RESOLVER, 53)));
}

const connect = (client, server, port, turns) => record(tcpConversation(turns, ends(client, server, port)));

const ask = (host, line, agent = "Mozilla/5.0") => [
  "client",
  request(host, { line, headers: `User-Agent: ${agent}\r\n` }),
];

/** A reply whose body, if it has one, is in gzip. */
function reply(status, type, content) {
  const body = content ? gzipSync(join(content)) : "";
  const headers = content ? `Content-Type: ${type}\r\nContent-Encoding: gzip\r\n` : "";
  return ["server", join(`HTTP/1.1 ${status}\r\n${headers}Content-Length: ${body.length}\r\n\r\n`, body)];
}

const SERVER_HELLO = records(
  join(hex("0200"), long(hex("0303"), new Uint8Array(32), hex("00 1301 00"), long(hex("002b 0002 0304")))),
);
const HANDSHAKE_FAILURE = hex("15 0303 0002 02 28");

/** Only the signatures of a Windows program: it has no code, and cannot be run. */
const PROGRAM = join("MZ", new Uint8Array(58), le.u32(64), "PE\0\0", new Uint8Array(4028));

// An ordinary morning.
lookUp(COLLEAGUE, "mail.example", MAIL);
connect(COLLEAGUE, MAIL, 443, [["client", tlsHello("mail.example")], ["server", SERVER_HELLO]]);
skipTo(4);
lookUp(COLLEAGUE, "wikki.example");

// A page sends the victim to a picture, which is a program.
skipTo(12);
lookUp(VICTIM, "news.example", NEWS);
connect(VICTIM, NEWS, 80, [
  ask("news.example", "GET /"),
  reply("200 OK", "text/html", '<html><h1>News</h1><iframe src="http://cdn.evil.example/logo.png"></iframe></html>\n'),
  ask("news.example", "GET /favicon.ico"),
  reply("404 Not Found"),
]);
skipTo(13);
lookUp(VICTIM, "cdn.evil.example", ATTACKER);
connect(VICTIM, ATTACKER, 80, [ask("cdn.evil.example", "GET /logo.png"), reply("200 OK", "image/png", PROGRAM)]);

// The program calls home, first in vain over TLS. Its request over HTTP raises the alert.
skipTo(40);
connect(VICTIM, ATTACKER, 443, [["client", tlsHello("cdn.evil.example")], ["server", HANDSHAKE_FAILURE]]);
skipTo(41);
const alert = {
  timestamp: new Date(nowMs + 8).toISOString().replace("Z", "000+0000"),
  event_type: "alert",
  src_ip: VICTIM,
  src_port: nextPort,
  dest_ip: ATTACKER,
  dest_port: 80,
  proto: "TCP",
  alert: { signature: "Unusual User-Agent" },
};
connect(VICTIM, ATTACKER, 80, [
  ask("cdn.evil.example", "GET /task?id=17", "updater/0.1"),
  ["server", `HTTP/1.1 200 OK\r\nContent-Length: 16\r\n\r\nscan ${FILE_SERVER}\n`],
]);

// It scans the file server's ports, and reports what it found on a connection that shows no name.
skipTo(45);
for (let port = 20; port < 44; port++) {
  const tcp = new TcpConnection(ends(VICTIM, FILE_SERVER, port));
  record([
    tcp.segment("client", { offset: -1, flags: SYN }),
    tcp.segment("server", { offset: -1, flags: RST | ACK }),
  ]);
}
skipTo(50);
connect(VICTIM, ATTACKER, 4444, [["client", "no open port\n"]]);

// It sends data out in the names that it looks up.
for (let count = 0; count < 52; count++) {
  skipTo(60 + count);
  lookUp(VICTIM, `${createHash("sha256").update(String(count)).digest("hex").slice(0, 12)}.tunnel.example`);
}

const testdata = new URL("../testdata/", import.meta.url);
Deno.writeFileSync(new URL("incident.pcapng", testdata), join(le.shb(), le.idb(1, 0, [le.option(2, "eth0")]), packets));
Deno.writeTextFileSync(new URL("incident.eve.jsonl", testdata), `${JSON.stringify(alert)}\n`);
