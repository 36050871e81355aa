/**
 * Records testdata/loopback.pcapng: three sections of traffic that this script sends to itself on loopback.
 * Needs dumpcap and the right to capture: `deno run -A tools/make_sample.ts`.
 */
import { createSocket } from "node:dgram";
import { setTimeout as sleep } from "node:timers/promises";

const HTTP_PORT = 48080;
const SYSLOG_PORT = 48514;

async function fetchPages(hostname: string): Promise<void> {
  const server = Deno.serve(
    { hostname, port: HTTP_PORT, onListen() {} },
    (request) => new Response(`You asked for ${new URL(request.url).pathname}\n`.repeat(20)),
  );
  for (const path of ["/", "/status", "/report.csv", "/logout"]) {
    const connection = await Deno.connect({ hostname, port: HTTP_PORT });
    const request = `GET ${path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n`;
    await connection.write(new TextEncoder().encode(request));
    await new Response(connection.readable).arrayBuffer();
    await sleep(150);
  }
  await server.shutdown();
}

async function sendLogLines(): Promise<void> {
  const [sender, receiver] = [createSocket("udp4"), createSocket("udp4").bind(SYSLOG_PORT, "127.0.0.1")];
  for (let line = 1; line <= 20; line++) {
    await sleep(40);
    sender.send(`<14>capseek sample: line ${line}`, SYSLOG_PORT, "127.0.0.1");
  }
  await sleep(40);
  [sender, receiver].forEach((socket) => socket.close());
}

async function record(comment: string, filter: string, traffic: () => Promise<void>): Promise<Uint8Array> {
  const path = await Deno.makeTempFile();
  const args = ["-q", "-i", "lo", "-f", filter, "--capture-comment", comment, "-w", path];
  const dumpcap = new Deno.Command("dumpcap", { args }).spawn();
  await sleep(1000);
  await traffic();
  await sleep(500);
  dumpcap.kill("SIGINT");
  if (!(await dumpcap.status).success) throw new Error("dumpcap failed");
  const bytes = await Deno.readFile(path);
  await Deno.remove(path);
  return bytes;
}

const sections = [
  await record("HTTP over IPv4", `tcp port ${HTTP_PORT}`, () => fetchPages("127.0.0.1")),
  await record("Log lines over UDP", `udp port ${SYSLOG_PORT}`, sendLogLines),
  await record("HTTP over IPv6", `tcp port ${HTTP_PORT}`, () => fetchPages("::1")),
];
await Deno.writeFile(new URL("../testdata/loopback.pcapng", import.meta.url), ReadableStream.from(sections));
