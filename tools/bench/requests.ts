/** The memory that requests and files take at their worst: in one huge download, and with a million requests waiting. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { LinkType, open } from "capseek";
import { capseek, type Row, seconds, type Subject } from "./compare.ts";
import { run } from "./measure.ts";

const WAITING_REQUESTS = 1_000_000;

/** The captures, and over how many connections each spreads its requests. */
const CONNECTION_COUNTS = { download: 1, "one-pipeline": 1, pipelines: 1000, unanswered: WAITING_REQUESTS };

export type Worst = keyof typeof CONNECTION_COUNTS;

export const isWorst = (traffic: string): traffic is Worst => traffic in CONNECTION_COUNTS;

/** Writes a download of `bytes` bytes, or a million requests of HTTP that get no reply. */
export async function generateWorst(path: string, traffic: Worst, bytes: number): Promise<void> {
  await using writer = await open(path, "w");
  const section = await writer.createSection(), frame = Buffer.alloc(40 + 8000, "x");
  await section.addInterface({ linkType: LinkType.RAW, ticksPerSecond: 1_000_000n });
  let timestampNs = 1_700_000_000_000_000_000n;
  /** Without a text, the payload is what the frame has already. */
  const send = (connection: number, isClient: boolean, numbers: [number, number], flags: number, text?: string) => {
    const length = 40 + (text === undefined ? 8000 : frame.write(text, 40));
    frame.fill(0, 0, 40).write("45000000000000004006", "hex");
    frame.writeUInt16BE(length, 2);
    frame.writeUInt32BE(0x0a000000 + connection, isClient ? 12 : 16);
    frame.writeUInt32BE(0xc0000201, isClient ? 16 : 12);
    frame.writeUInt32BE(isClient ? 0x9c400050 : 0x00509c40, 20);
    numbers.forEach((number, at) => frame.writeUInt32BE(number >>> 0, 24 + 4 * at));
    frame.writeUInt32BE(0x5000ffff | flags << 16, 32);
    return section.writePacket({ timestampNs: timestampNs += 1000n, data: frame.subarray(0, length) });
  };
  const requestOf = (at: number): string =>
    `GET /${String(at).padStart(60, "0")} HTTP/1.1\r\nHost: a.example\r\nUser-Agent: ${"u".repeat(100)}\r\n\r\n`;
  const count = CONNECTION_COUNTS[traffic], { length } = requestOf(0);
  for (let at = 0; at < (traffic === "download" ? 1 : WAITING_REQUESTS); at++) {
    if (at < count) await send(at, false, [0, 1], 0x12, "");
    await send(at % count, true, [1 + length * Math.floor(at / count), 1], 0x18, requestOf(at));
  }
  if (traffic !== "download") return;
  const head = `HTTP/1.1 200 OK\r\nContent-Length: ${bytes}\r\n\r\n`;
  await send(0, false, [1, 1 + length], 0x18, head);
  for (let at = 0; at < bytes; at += 8000) await send(0, false, [1 + head.length + at, 1 + length], 0x10);
}

/** It runs once, since it is the memory that counts. */
export async function worstJobs(subject: Subject): Promise<Row[]> {
  const isDownload = subject.name === "download", verb = isDownload ? "files" : "requests";
  const timing = await run(capseek(subject, verb, "--reverse", "--count", "1")), row = JSON.parse(timing.output);
  assert.ok(isDownload ? row.isComplete : Number(row.target.slice(1)) === WAITING_REQUESTS - 1, timing.output);
  return [{ job: `\`${verb}\` (at most 300 MB)`, ours: seconds(timing), peakMb: timing.peakMb }];
}
