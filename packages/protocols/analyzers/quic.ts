import { sameBytes } from "@capseek/codec";
import type { ReassemblyMemory } from "@capseek/streams/reassembler";
import { InitialKeys, type LongPacket, longPacketAt, NumberCursor, typeAt } from "./quic_packet.ts";
import { StreamStart } from "./stream_start.ts";
import { readClientHello } from "./tls.ts";

const [PADDING, PING, ACK, ACK_WITH_ECN, CRYPTO] = [0, 1, 2, 3, 6];
const LONGEST_HELLO = 2 ** 16 + 4;

/** One attempt of a client: its keys, and its hello as far as that has come. */
class Attempt {
  readonly keys: InitialKeys;
  readonly destination: Uint8Array;
  /** `undefined` once the hello has been read, or has proved to be none. */
  hello: StreamStart | undefined;

  constructor(keys: InitialKeys, { destination }: LongPacket, memory: ReassemblyMemory) {
    this.keys = keys;
    this.destination = new Uint8Array(destination);
    this.hello = new StreamStart(0, memory);
  }

  /** Takes the frames of an Initial packet, and returns the server's name if they have completed that. */
  add(frames: Uint8Array): string[] | undefined {
    const hello = this.hello!;
    for (const cursor = new NumberCursor(frames, 0); cursor.at < frames.length;) {
      const type = frames[cursor.at++]!;
      if (type === CRYPTO) {
        const [offset, length] = [cursor.next(), cursor.next()], to = Math.min(frames.length, cursor.at + length);
        if (offset + length <= LONGEST_HELLO) hello.add(offset, frames, cursor.at, to);
        cursor.at += length;
      } else if (type === ACK || type === ACK_WITH_ECN) {
        const [, , rangeCount] = [cursor.next(), cursor.next(), cursor.next()];
        for (let left = 1 + 2 * rangeCount + (type === ACK ? 0 : 3); left > 0 && cursor.at < frames.length; left--) {
          cursor.next();
        }
      } else if (type !== PADDING && type !== PING) break;
    }
    const names = readClientHello(hello.bytes, 0, hello.length);
    if (names === "short") return undefined;
    this.end();
    return names;
  }

  end(): void {
    this.hello?.close();
    this.hello = undefined;
  }
}

/** Reads the hellos in one UDP flow. Decrypting is dear, so it is spared the packets that cannot have one. */
export class QuicFlow {
  /** Whether a client's Initial packet has been read. */
  hasAttempt = false;
  /** How many hellos were cut short, or lack a packet. */
  cutCount = 0;
  readonly #memory: ReassemblyMemory;
  #attempt: Attempt | undefined;
  #client = -1;
  /** The ID that the server has chosen. The client's further Initials go there, under the keys that it began with. */
  #serverId: Uint8Array | undefined;

  constructor(memory: ReassemblyMemory) {
    this.#memory = memory;
  }

  /** Takes a datagram of one side, and returns the names that it completes. With `isCut`, it had more bytes. */
  add(side: number, bytes: Uint8Array, at: number, end: number, isCut: boolean): string[] {
    const names: string[] = [];
    for (let packet; (packet = longPacketAt(bytes, at, end)) && packet.end <= end; at = packet.end) {
      if (packet.type !== "initial") continue;
      if (this.hasAttempt && side !== this.#client) this.#serverId = new Uint8Array(packet.source);
      else names.push(...this.#addInitial(side, bytes, packet) ?? []);
    }
    if (isCut && !this.hasAttempt && typeAt(bytes, at, end) === "initial") this.cutCount = 1;
    return names;
  }

  end(): void {
    if (this.#attempt?.hello) this.cutCount++;
    this.#attempt?.end();
  }

  #addInitial(side: number, bytes: Uint8Array, packet: LongPacket): string[] | undefined {
    let attempt = this.#attempt;
    const isKnown = [attempt?.destination, this.#serverId].some((id) => id && sameBytes(id, packet.destination));
    if (attempt && !attempt.hello && isKnown) return undefined;
    let frames = attempt?.hello && attempt.keys.open(bytes, packet);
    if (!frames) {
      // It may be the first after a Retry, or of another connection between the same ports.
      const keys = new InitialKeys(packet);
      if (!(frames = keys.open(bytes, packet))) return undefined;
      attempt?.end();
      attempt = this.#attempt = new Attempt(keys, packet, this.#memory);
      [this.hasAttempt, this.#client, this.#serverId] = [true, side, undefined];
    }
    return attempt!.add(frames);
  }
}
