/** Conversations: one stream, a search of all streams, and the table of connections. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { LinkType, open } from "capseek";
import { Random } from "../random.ts";
import { CAPSEEK, capseek, indexOf, type Row, row, type Subject } from "./compare.ts";
import { race, run } from "./measure.ts";

/** One connection in a thousand says this, split over two segments. */
const WORD = "password=hunter2";

const [FIN, SYN, ACK] = [1, 2, 16];
/** In place of flags, this makes a step a datagram between the client and its resolver. */
const DNS = 256;
const OPEN_CONNECTIONS = 500;
const HEADER_BYTES = 54;

/** What one packet of a made-up connection is. Side 0 is the client. */
type Step = readonly [side: 0 | 1, flags: number, length: number, text?: string | Uint8Array];

/** How a connection with a name begins: a DNS question and its answer, and then a hello or request to some port. */
export interface Opening {
  readonly lookup: readonly Uint8Array[];
  readonly request: Uint8Array;
  readonly port: number;
}

/** A request, an answer of about 19 kB that is mostly short but at times long, and the ACKs for that. */
function* stepsOf(random: Random, saysWord: boolean, opening?: Opening): Generator<Step, void> {
  if (opening) yield* opening.lookup.map((message, side): Step => [side as 0 | 1, DNS, message.length, message]);
  yield* [[0, SYN, 0], [1, SYN | ACK, 0], [0, ACK, 0]] as const;
  if (!opening) yield [0, ACK, 200 + random.below(400)];
  for (let left = opening?.request; left?.length; left = left.subarray(1460)) {
    yield [0, ACK, Math.min(1460, left.length), left.subarray(0, 1460)];
  }
  if (saysWord) yield* [[0, ACK, 8, WORD.slice(0, 8)], [0, ACK, 8, WORD.slice(8)]] as const;
  for (let left = 1 + random.below(random.below(10) === 0 ? 215 : 10); left > 0; left--) {
    yield [1, ACK, left === 1 ? 1 + random.below(1460) : 1460];
    if (left % 2 === 1) yield [0, ACK, 0];
  }
  yield* [[0, FIN | ACK, 0], [1, FIN | ACK, 0], [0, ACK, 0]] as const;
}

/** Writes about `bytes` bytes of TCP connections: 21,000 in 500 MB. One segment in 200 is resent. The same each time. */
export async function generateConnections(
  path: string,
  bytes: number,
  openingOf?: (random: Random) => Opening,
): Promise<void> {
  const random = new Random(1), frame = Buffer.alloc(HEADER_BYTES + 1460);
  const letters = Buffer.from(Uint8Array.from({ length: 2 ** 20 }, () => 97 + random.below(26)));
  let connectionCount = 0;
  const connect = (opening = openingOf?.(random)) => ({
    addresses: [0x0a000000 + random.below(5000), 0xc6120000 + random.below(20_000)],
    ports: [32_768 + random.below(28_000), opening?.port ?? 5001],
    next: [random.word(), random.word()],
    steps: stepsOf(random, ++connectionCount % 1000 === 0, opening),
  });
  const connections = Array.from({ length: OPEN_CONNECTIONS }, () => connect());
  await using writer = await open(path, "w");
  const section = await writer.createSection();
  await section.addInterface({ linkType: LinkType.ETHERNET, snapLength: 262_144, ticksPerSecond: 1_000_000n });
  for (let written = 0, timestampNs = 1_700_000_000n * 1_000_000_000n; written < bytes;) {
    const slot = random.below(OPEN_CONNECTIONS), { addresses, ports, next, steps } = connections[slot]!;
    const step = steps.next().value;
    if (!step) {
      connections[slot] = connect();
      continue;
    }
    const [side, flags, length, text] = step, peer = 1 - side;
    frame.writeUint16BE(0x0800, 12);
    if (flags === DNS) {
      const [hosts, udp] = [[addresses[0]!, 0x0a00ffff], [ports[0]!, 53]];
      [0x4500001c + length, 0, 0x40110000, hosts[side]!, hosts[peer]!, udp[side]! << 16 | udp[peer]!, 8 + length << 16]
        .forEach((word, at) => frame.writeUint32BE(word >>> 0, 14 + 4 * at));
      frame.set(text as Uint8Array, 42);
      await section.writePacket({ timestampNs, data: frame.subarray(0, 42 + length) });
      written += 32 + 42 + length;
      continue;
    }
    [
      0x45000028 + length, // Version and length.
      0x4000, // Not to be fragmented.
      0x40060000, // TCP.
      addresses[side]!,
      addresses[peer]!,
      ports[side]! << 16 | ports[peer]!,
      next[side]!,
      flags & ACK ? next[peer]! : 0,
      0x5000ffff | flags << 16,
    ].forEach((word, at) => frame.writeUint32BE(word >>> 0, 14 + 4 * at));
    const from = random.below(letters.length - length);
    if (text) frame.set(Buffer.from(text), HEADER_BYTES);
    else letters.copy(frame, HEADER_BYTES, from, from + length);
    next[side]! += length + (flags & (SYN | FIN) ? 1 : 0);
    for (let copies = length > 0 && random.below(200) === 0 ? 2 : 1; copies > 0; copies--) {
      timestampNs += BigInt(1000 * (1 + random.below(100)));
      await section.writePacket({ timestampNs, data: frame.subarray(0, HEADER_BYTES + length) });
      written += 32 + HEADER_BYTES + length;
    }
  }
}

const linesOf = (output: string): string[] => output.split("\n").filter(Boolean);

/** tshark takes many seconds, so it runs once. */
export async function streamJobs(subject: Subject): Promise<Row[]> {
  const { path, rounds } = subject;
  await run(capseek(subject, "index"));
  const [listed] = await race([{ argv: capseek(subject, "connections") }], rounds);
  const table = await run(["tshark", "-nq", "-r", path, "-z", "conv,tcp"]);
  const connections = linesOf(listed!.output).map((line) => JSON.parse(line));
  const theirCount = linesOf(table.output).filter((line) => line.includes("<->")).length;
  // In real traffic, tshark also counts the connections inside tunnels.
  assert.ok(subject.real || connections.length === theirCount, "the numbers of connections differ");

  const searched = await race([{ argv: capseek(subject, "packets", "--stream-contains", WORD) }, {
    argv: ["sh", "-c", 'exec tcpflow -c -X /dev/null -r "$0" > /dev/null', path],
  }], rounds);
  // The word's second half lies in one packet, so a search without reassembly finds the same connections.
  const halves = await run(capseek(subject, "packets", "--contains", WORD.slice(8), "--whole"));
  assert.ok(subject.real || (halves.output !== "" && searched[0]!.output === halves.output), "the matches differ");

  await run(capseek(subject, "index", "--flows"));
  const { number, serverBytes } = connections[connections.length >> 1];
  const stream = [...CAPSEEK, "stream", path, String(number), "--index", indexOf(subject)];
  const followed = await race([{ argv: [...stream, "--side", "server", "--raw"] }, {
    argv: capseek(subject, "info"),
  }], rounds);
  assert.ok(subject.real || followed[0]!.output.length === serverBytes, "the stream is not whole");
  return [
    row("`stream`, with a flow index", "`info`", 2, followed),
    row("`--stream-contains`", "`tcpflow -c`", 0.5, searched),
    row("`connections`", "`tshark -z conv,tcp`", 0.1, [listed!, table]),
  ];
}
