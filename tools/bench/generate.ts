import { LinkType, open } from "capseek";
import { Random } from "../random.ts";
import { namedOpening } from "./names.ts";
import { generateConnections } from "./streams.ts";
import { generateTunnel } from "./tables.ts";

/**
 * "mixed" averages about 600 bytes a packet, "small" has 64-byte packets, and in "scan" each packet is a new flow.
 * "hosts" has a new address in each. "syns" is such a scan with true TCP headers. Only it, "connections" and "names" have true sequence numbers.
 */
export type Traffic = "mixed" | "small" | "scan" | "hosts" | "syns" | "connections" | "names" | "tunnel";

interface Conversation {
  readonly protocol: number;
  readonly client: number;
  readonly server: number;
  readonly clientPort: number;
  readonly serverPort: number;
  left: number;
}

const [TCP, UDP] = [6, 17];
const OPEN_CONVERSATIONS = 500;
const START_NS = 1_700_000_000n * 1_000_000_000n;

/** Most conversations are short and a few are long: about 75 packets on average. */
function conversation(random: Random): Conversation {
  const [protocol, serverPort] = random.pick(
    [[TCP, 443], [TCP, 443], [TCP, 80], [TCP, 22], [UDP, 53], [UDP, 443]] as const,
  );
  return {
    protocol,
    serverPort,
    client: 0x0a000000 + random.below(5000),
    server: 0xc6120000 + random.below(20_000),
    clientPort: 32_768 + random.below(28_000),
    left: 2 + random.below(random.below(10) === 0 ? 1200 : 30),
  };
}

function mixedLength(random: Random): number {
  const roll = random.below(100);
  return roll < 50 ? 60 + random.below(40) : roll < 72 ? 100 + random.below(1100) : 1514;
}

/** Writes Ethernet, IPv4 and transport headers over the start of the frame. */
function writeHeaders(frame: DataView, length: number, talk: Conversation, reply: boolean): void {
  frame.setUint16(12, 0x0800);
  frame.setUint32(14, 0x45000000 + length - 14);
  frame.setUint32(18, 0x4000);
  frame.setUint32(22, (64 << 24) + (talk.protocol << 16));
  frame.setUint32(reply ? 30 : 26, talk.client);
  frame.setUint32(reply ? 26 : 30, talk.server);
  frame.setUint16(reply ? 36 : 34, talk.clientPort);
  frame.setUint16(reply ? 34 : 36, talk.serverPort);
  frame.setUint16(38, length - 34);
  frame.setUint16(46, 0x5010);
}

/** Makes a frame with those headers a SYN without a payload, as a scanner sends it. */
function writeSyn(frame: DataView, sequence: number): void {
  frame.setUint16(16, 40);
  frame.setUint32(38, sequence);
  frame.setUint32(42, 0);
  frame.setUint16(46, 0x5002);
  frame.setUint16(48, 1024);
  frame.setUint32(50, 0);
}

/** Writes a capture of about `bytes` bytes of made-up conversations that come and go. The same each time. */
export async function generate(path: string, traffic: Traffic, bytes: number): Promise<void> {
  if (traffic === "connections") return generateConnections(path, bytes);
  if (traffic === "names") return generateConnections(path, bytes, namedOpening);
  if (traffic === "tunnel") return generateTunnel(path);
  const random = new Random(1);
  const frame = new Uint8Array(1514).map(() => random.below(256));
  const view = new DataView(frame.buffer);
  const talks = Array.from({ length: OPEN_CONVERSATIONS }, () => conversation(random));
  await using writer = await open(path, "w");
  const section = await writer.createSection();
  await section.addInterface({ linkType: LinkType.ETHERNET, snapLength: 262_144, ticksPerSecond: 1_000_000n });
  const isScan = traffic === "scan" || traffic === "syns" || traffic === "hosts";
  const overhead = writer.format === "pcap" ? 16 : 32;
  for (let written = 0, count = 0, timestampNs = START_NS; written < bytes; count++) {
    const slot = random.below(talks.length);
    const talk = isScan
      ? {
        ...talks[0]!,
        protocol: TCP,
        server: traffic === "hosts" ? 0x0a000000 + count : 0xc6120000 + (count >> 16),
        serverPort: count & 0xffff,
      }
      : talks[slot]!;
    if (--talk.left === 0) talks[slot] = conversation(random);
    const length = traffic === "mixed" ? mixedLength(random) : 64;
    writeHeaders(view, length, talk, !isScan && random.below(2) === 0);
    if (traffic === "syns") writeSyn(view, random.below(2 ** 32));
    timestampNs += BigInt(1000 * (1 + random.below(100)));
    await section.writePacket({ timestampNs, data: frame.subarray(0, length) });
    written += overhead + length + (overhead === 32 ? -length & 3 : 0);
  }
}

/** No more of a sample than this is held in memory. */
const SAMPLE_BYTES = 256 * 2 ** 20;

/** Writes about `bytes` bytes of the Ethernet packets of some captures, over and over, with times that go on. */
export async function repeatTraffic(path: string, sample: string, bytes: number): Promise<void> {
  const packets: { data: Uint8Array; originalLength: number }[] = [];
  await using capture = await open(sample, { writeIndex: false });
  let held = 0;
  for await (const { linkType, data, originalLength } of capture.packets()) {
    if (linkType === LinkType.ETHERNET && data.length <= originalLength) {
      packets.push({ data: data.slice(), originalLength });
    }
    if ((held += data.length) > SAMPLE_BYTES) break;
  }
  if (packets.length === 0) throw new Error(`Cannot repeat the traffic of ${sample}: it has no Ethernet packets`);
  await using writer = await open(path, "w");
  const section = await writer.createSection();
  await section.addInterface({ linkType: LinkType.ETHERNET, snapLength: 262_144, ticksPerSecond: 1_000_000n });
  for (let written = 0, count = 0; written < bytes; count++) {
    const packet = packets[count % packets.length]!;
    await section.writePacket({ ...packet, timestampNs: START_NS + BigInt(count) * 50_000n });
    written += packet.data.length + (writer.format === "pcap" ? 16 : 32);
  }
}
