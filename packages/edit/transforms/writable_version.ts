import { BlockType, copyOf, detectFormat, padded, viewOf } from "@capseek/codec";

/** Where the versions lie in a Section Header Block: after type, length and byte-order magic. */
const MAJOR_AT = 12;
const MINOR_AT = 14;
const VERSION_END = 16;

/** After type and length. */
const LENGTH_END = 8;

/** The specification lets version 1.2 be read, and only 1.0 be written. A header that needs no change is returned. */
export function withWritableVersion(header: Uint8Array): Uint8Array {
  if (!isVersion1(header) || viewOf(header).getUint16(MINOR_AT) === 0) return header;
  return copyOf(header).fill(0, MINOR_AT, VERSION_END);
}

function isLittle(header: Uint8Array): boolean {
  return header[8] === 0x4d;
}

function isVersion1(header: Uint8Array): boolean {
  return detectFormat(header) === "pcapng" && viewOf(header).getUint16(MAJOR_AT, isLittle(header)) === 1;
}

/** Does what {@linkcode withWritableVersion} does to every section of a pcapng stream, and holds no byte back. */
export class VersionCorrector {
  /** The first bytes of the current block, and how many of them have come. */
  readonly #head = new Uint8Array(VERSION_END);
  readonly #view = viewOf(this.#head);
  #seen = 0;
  /** How many bytes are left of a block whose head has been seen. After damage, all of them are. */
  #left = 0;
  #little = true;

  /** The next piece of the stream, as it is or as a corrected copy. */
  correct(piece: Uint8Array): Uint8Array {
    let corrected = piece;
    for (let at = 0; at < piece.length;) {
      const passed = Math.min(this.#left, piece.length - at);
      this.#left -= passed;
      at += passed;
      for (; this.#left === 0 && at < piece.length; at++) {
        if (this.#seen >= MINOR_AT && piece[at] !== 0 && isVersion1(this.#head)) {
          if (corrected === piece) corrected = copyOf(piece);
          corrected[at] = 0;
        }
        this.#head[this.#seen++] = piece[at]!;
        if (this.#seen === LENGTH_END || this.#seen === VERSION_END) this.#measure();
      }
    }
    return corrected;
  }

  #measure(): void {
    if (this.#view.getUint32(0) === BlockType.SECTION_HEADER) {
      if (this.#seen < VERSION_END) return;
      this.#little = isLittle(this.#head);
    }
    const length = padded(this.#view.getUint32(4, this.#little));
    this.#left = length > this.#seen ? length - this.#seen : Infinity;
    this.#seen = 0;
  }
}
