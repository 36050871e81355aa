// The long header of QUIC (RFC 9000), and the protection of Initial packets in versions 1 and 2 (RFC 9001 and 9369).
import process from "node:process";

/** What differs between versions. */
interface Version {
  readonly salt: Uint8Array;
  readonly keyLabel: Uint8Array;
  readonly ivLabel: Uint8Array;
  readonly headerLabel: Uint8Array;
  /** The packet types, by the two bits of the first byte. */
  readonly types: readonly PacketType[];
}

type PacketType = "initial" | "0-rtt" | "handshake" | "retry";

/** What HKDF-Expand-Label of TLS 1.3 hashes, for a key of no more than one block. */
function labelOf(label: string, length: number): Uint8Array {
  const text = new TextEncoder().encode(`tls13 ${label}`);
  return Uint8Array.of(0, length, text.length, ...text, 0, 1);
}

function keyInputs(prefix: string, salt: string): Omit<Version, "types"> {
  return {
    salt: Uint8Array.from(salt.match(/../g)!, (pair) => parseInt(pair, 16)),
    keyLabel: labelOf(`${prefix} key`, 16),
    ivLabel: labelOf(`${prefix} iv`, 12),
    headerLabel: labelOf(`${prefix} hp`, 16),
  };
}

const SENDER_LABELS = { client: labelOf("client in", 32), server: labelOf("server in", 32) };

const VERSIONS = new Map<number, Version>([
  [1, {
    ...keyInputs("quic", "38762cf7f55934b34d179ae6a4c80cadccbb7f0a"),
    types: ["initial", "0-rtt", "handshake", "retry"],
  }],
  [0x6b3343cf, {
    ...keyInputs("quicv2", "0dede3def700a6db819381be6e269dcbf9bd2ed9"),
    types: ["retry", "initial", "0-rtt", "handshake"],
  }],
]);

const LONGEST_ID = 20;
const [SAMPLE_BYTES, TAG_BYTES] = [16, 16];

/** A packet with a long header. */
export interface LongPacket {
  readonly version: number;
  readonly type: PacketType;
  readonly destination: Uint8Array;
  readonly source: Uint8Array;
  readonly start: number;
  /** Where its packet number starts, and where it ends, which may be beyond what was captured. */
  readonly numberAt: number;
  readonly end: number;
}

/** Reads QUIC's numbers of 1 to 8 bytes. `at` goes beyond `end` where the bytes run out. */
export class NumberCursor {
  at: number;
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array, at: number) {
    this.#bytes = bytes;
    this.at = at;
  }

  next(): number {
    const first = this.#bytes[this.at++] ?? 0;
    let value = first & 0x3f;
    for (let left = (1 << (first >> 6)) - 1; left > 0; left--) value = value * 256 + (this.#bytes[this.at++] ?? 0);
    return value;
  }
}

const wordAt = (bytes: Uint8Array, at: number): number =>
  (bytes[at]! << 24 | bytes[at + 1]! << 16 | bytes[at + 2]! << 8 | bytes[at + 3]!) >>> 0;

/** The version in a long header; 0, which only negotiates one, if there is no such header. */
function versionAt(bytes: Uint8Array, at: number, end: number): number {
  return at + 5 > end || bytes[at]! < 0x80 ? 0 : wordAt(bytes, at + 1);
}

/** Google's versions are "Q0" or "T0" and two digits. */
const isGoogles = (version: number): boolean => (version & 0xfffff0f0) === 0x51303030 || version >>> 8 === 0x543035;

/**
 * Whether a packet whose version cannot be read is still QUIC. Those of Google, of the drafts and of Facebook are known
 * by their numbers. With `isLikely`, any counts whose header has the form that all versions share (RFC 8999).
 */
export function hasOtherVersion(bytes: Uint8Array, at: number, end: number, isLikely: boolean): boolean {
  // Google's oldest header has flags and an ID of 8 bytes before the version.
  if (at + 13 <= end && (bytes[at]! & 0xc9) === 0x09) return isGoogles(wordAt(bytes, at + 9));
  const version = versionAt(bytes, at, end);
  if (version === 0 || bytes[at]! < 0xc0) return false;
  if (isGoogles(version) || version >>> 8 === 0xfaceb0 || (version > 0xff000000 && version <= 0xff000022)) return true;
  const idLength = at + 5 < end ? bytes[at + 5]! : 0, sourceAt = at + 6 + idLength;
  return isLikely && idLength >= 8 && idLength <= LONGEST_ID && sourceAt < end && bytes[sourceAt]! <= LONGEST_ID;
}

/** The type of the packet at `at`; `undefined` unless it has a long header of a known version. */
export function typeAt(bytes: Uint8Array, at: number, end: number): PacketType | undefined {
  const version = versionAt(bytes, at, end);
  return version === 0 ? undefined : VERSIONS.get(version)?.types[bytes[at]! >> 4 & 3];
}

/** The packet at `start`; `undefined` if there is none, or its header is cut. */
export function longPacketAt(bytes: Uint8Array, start: number, end: number): LongPacket | undefined {
  const type = typeAt(bytes, start, end),
    version = versionAt(bytes, start, end),
    cursor = new NumberCursor(bytes, start + 5);
  if (!type) return undefined;
  const nextId = (): Uint8Array => {
    const length = bytes[cursor.at++] ?? 0;
    return bytes.subarray(cursor.at, cursor.at += length);
  };
  const [destination, source] = [nextId(), nextId()];
  const tokenLength = type === "initial" ? cursor.next() : 0;
  cursor.at += tokenLength;
  const length = type === "retry" ? end - cursor.at : cursor.next();
  if (cursor.at > end || destination.length > LONGEST_ID || source.length > LONGEST_ID) return undefined;
  return { version, type, destination, source, start, numberAt: cursor.at, end: cursor.at + length };
}

/** The keys of one end's Initial packets, which anybody can work out from the client's first destination ID. */
export class InitialKeys {
  readonly #crypto = process.getBuiltinModule("node:crypto");
  readonly #version: number;
  readonly #key: Uint8Array;
  readonly #iv: Uint8Array;
  readonly #headerKey: Uint8Array;

  constructor(versionNumber: number, destination: Uint8Array, sender: "client" | "server" = "client") {
    const version = VERSIONS.get(versionNumber)!;
    const hmac = (key: Uint8Array, data: Uint8Array): Uint8Array =>
      this.#crypto.createHmac("sha256", key).update(data).digest();
    const secret = hmac(hmac(version.salt, destination), SENDER_LABELS[sender]);
    this.#version = versionNumber;
    this.#key = hmac(secret, version.keyLabel).subarray(0, 16);
    this.#iv = hmac(secret, version.ivLabel).subarray(0, 12);
    this.#headerKey = hmac(secret, version.headerLabel).subarray(0, 16);
  }

  /** The frames of a packet that was captured whole; `undefined` if these are not its keys. */
  open(bytes: Uint8Array, { version, start, numberAt, end }: LongPacket): Uint8Array | undefined {
    if (version !== this.#version || numberAt + 4 + SAMPLE_BYTES > end) return undefined;
    const sample = bytes.subarray(numberAt + 4, numberAt + 4 + SAMPLE_BYTES);
    const mask = this.#crypto.createCipheriv("aes-128-ecb", this.#headerKey, null).update(sample);
    const first = bytes[start]! ^ mask[0]! & 0x0f, numberLength = (first & 3) + 1;
    const header = new Uint8Array(bytes.subarray(start, numberAt + numberLength)), nonce = new Uint8Array(this.#iv);
    header[0] = first;
    for (let at = 0; at < numberLength; at++) {
      nonce[nonce.length - numberLength + at]! ^= header[numberAt - start + at]! ^= mask[1 + at]!;
    }
    const decipher = this.#crypto.createDecipheriv("aes-128-gcm", this.#key, nonce);
    decipher.setAAD(header).setAuthTag(bytes.subarray(end - TAG_BYTES, end));
    const frames = decipher.update(bytes.subarray(numberAt + numberLength, end - TAG_BYTES));
    try {
      decipher.final();
      return frames;
    } catch {
      return undefined;
    }
  }
}
