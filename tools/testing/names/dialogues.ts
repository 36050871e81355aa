// What is said in a conversation of each protocol that has an analyzer.
import { hex, join, payload } from "../bytes.ts";
import { tcpConversation, udpConversation } from "../conversations.ts";
import {
  chunkedPost,
  clientHello,
  cryptoFrame,
  dns,
  dnsName,
  long,
  post,
  preLogin,
  quicInitial,
  records,
  request,
  socks4,
  socks5,
  tlsHello,
} from "./messages.ts";

const [question, hello] = [dns(["a.example"]), clientHello("a.example", 300)];
const answer = dns(["a.example"], [[dnsName("", 12), 5, dnsName("b", 14)]], [["example", 2, dnsName("ns", 14)]]);
const secret = join(hex("170303"), long(payload(40)));
const server = (said) => ["server", join(said)];
const turnsOf = (...said) => said.map((turn) => Array.isArray(turn) ? turn : ["client", join(turn)]);

/** Each has a connection's service, or "udp" for a flow of datagrams; the server's port; and the turns. */
export const DIALOGUES = [
  ["udp", 53, turnsOf(question, server(answer))],
  ["udp", 5300, turnsOf(question, server(answer))],
  ["udp", 443, turnsOf(quicInitial(cryptoFrame(hello, 200)), quicInitial(cryptoFrame(hello, 0, 200)), hex("41 00"))],
  ["dns", 53, turnsOf(long(question), server(long(answer)), long(question))],
  ["dns", 5300, turnsOf(long(question), server(long(answer)), long(question))],
  ["tls", 443, turnsOf(records(hello, 100), server(secret), secret)],
  ["tls", 80, turnsOf("PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n", tlsHello("a.example"))],
  ["http", 22, turnsOf(post("a.example", "x=1"), "\r\n", chunkedPost("b.example", ["x", "yz"]), request("c.example"))],
  [
    "http",
    80,
    turnsOf(
      request("a.example", { headers: "Content-Length: 99\r\n" }),
      server("HTTP/1.1 413 No\r\n\r\n"),
      request("b.example"),
    ),
  ],
  ["socks", 1080, turnsOf(socks4("a.example"), request("b.example"))],
  ["socks", 1080, turnsOf(...socks5("a.example", "secret"), tlsHello("b.example"))],
  ["tds", 1433, turnsOf(preLogin(), preLogin(records(hello), 200))],
  ["ssh", 443, turnsOf(server("SSH-2.0-one\r\n"), "SSH-2.0-other\r\n")],
  ["smb", 445, turnsOf(join(hex("00000040 fe"), "SMB", payload(60)))],
  ["http2", 80, turnsOf("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")],
  ["bittorrent", 6881, turnsOf("\x13BitTorrent protocol")],
  ["smtp", 21, turnsOf(server("220 ftp.example\r\n"), "EHLO me\r\n", "STARTTLS\r\n", tlsHello("a.example"))],
  ["smtp", 25, turnsOf(server("220 mx.example ESMTP\r\n"))],
  ["ftp", 25, turnsOf(server("220 Welcome\r\n"), "USER me\r\n")],
  ["pop3", 110, turnsOf(server("+OK ready\r\n"), "USER me\r\n")],
  ["imap", 143, turnsOf(server("* OK ready\r\n"), "a STARTTLS\r\n", tlsHello("a.example"))],
  ["redis", 6379, turnsOf("*1\r\n$4\r\nPING\r\n", server("+OK\r\n"))],
  ["rdp", 3389, turnsOf(hex("03000013 0ee00000000000 0100080003000000"), tlsHello("a.example"))],
  ["vnc", 5900, turnsOf(server("RFB 003.008\n"))],
  ["postgresql", 5432, turnsOf(hex("00000008 04d2162f"), server("S"), tlsHello("a.example"))],
  ["mqtt", 1883, turnsOf(join(hex("100c"), long("MQTT"), hex("0402003c0000")))],
  [null, 53, turnsOf("These are only some words, on the port of DNS.")],
  [null, 80, turnsOf(payload(100))],
];

/** The frames of one of those, in segments of at most `size` bytes. */
export function framesOf([service, port, turns], clientPort = 40_000, size = 1460) {
  const ends = { client: ["10.0.0.1", clientPort], server: ["10.0.0.2", port] };
  return service === "udp" ? udpConversation(turns, ends) : tcpConversation(turns, { ...ends, size });
}
