import { CaptureError, detectCompression } from "@capseek/codec";
import { openNativeLibrary } from "../system/native_library.ts";
import { NativeStream } from "./native_stream.ts";
import type { DecodeResult, StreamDecoder, StreamFormat } from "./streams.ts";

/**
 * A block has up to 900,000 symbols, and every five can stand for a run of 259 bytes. Damage garbles a block from its
 * first byte on, so none of it is given out until its checksum is known. Only the pages that are used take memory.
 */
const MAX_BLOCK_CONTENT = 900_000 / 5 * 259 + 1;

/** A symbol takes up to 20 bits, and the tables come before them. */
const MAX_BLOCK_STORED = 900_000 * 20 / 8 + 65_536;

const OK = 0;
const STREAM_END = 4;

const NOTHING = new Uint8Array(0);
const CORRUPT = "bzip2 data is invalid or its checksum does not match";

const LIBBZ2 = {
  BZ2_bzDecompressInit: { parameters: ["buffer", "i32", "i32"], result: "i32" },
  BZ2_bzDecompress: { parameters: ["buffer"], result: "i32" },
  BZ2_bzDecompressEnd: { parameters: ["buffer"], result: "i32" },
} as const;

const openLibbz2 = () => openNativeLibrary(["libbz2.so.1", "libbz2.so.1.0", "libbz2.1.0.dylib"], LIBBZ2);
let libbz2: ReturnType<typeof openLibbz2> | undefined;

/** bzip2, through the system's libbz2 where that is there and wanted. */
export function bzip2(native = true): StreamFormat {
  return {
    starts: (lead) => detectCompression(lead) === "bzip2",
    open: async () => native && await nativeDecoder() || await portableDecoder(),
  };
}

async function nativeDecoder(): Promise<StreamDecoder | undefined> {
  const library = await (libbz2 ??= openLibbz2());
  if (!library) return undefined;
  const { call } = library;
  const stream = new NativeStream(library.addressOf);
  const room = new Uint8Array(MAX_BLOCK_CONTENT);
  const decompress = (): number => call.BZ2_bzDecompress(stream.struct);
  // Ending a stream that has not begun does nothing.
  const close = (): void => void call.BZ2_bzDecompressEnd(stream.struct);
  return {
    lookahead: 0,
    begin() {
      close();
      const code = call.BZ2_bzDecompressInit(stream.struct, 0, 0);
      if (code !== OK) throw new CaptureError("IO", `Cannot decompress bzip2: libbz2 fails to start (error ${code})`);
    },
    step(bytes) {
      // Without room, libbz2 stops once it has read a block. Without input, it then writes and checks just that block.
      const reading = stream.run(decompress, bytes, NOTHING);
      const { code, output } = reading.code === OK ? stream.run(decompress, NOTHING, room) : reading;
      if (code !== OK && code !== STREAM_END) return { used: reading.used, output: NOTHING, flaw: CORRUPT };
      return { used: reading.used, output, ended: code === STREAM_END };
    },
    close,
  };
}

/**
 * The package's public functions decode a whole file in one call, so blocks are taken one by one through these private
 * members. That is why the package's version is pinned.
 */
interface Bunzip {
  readonly reader: { read(bits: number): number };
  readonly streamCRC: number;
  _init_block(): boolean;
  _read_bunzip(): void;
}

interface SeekBzip {
  new (input: object, output: { writeByte(byte: number): void }): Bunzip;
  Stream: new () => object;
}

/** The package cannot wait for input, so each step is given enough for any block. */
async function portableDecoder(): Promise<StreamDecoder> {
  // @ts-ignore: the package has no declarations, which only the npm build minds.
  const Decoder: SeekBzip = (await import("seek-bzip")).default;
  const room = new Uint8Array(MAX_BLOCK_CONTENT);
  const outOfInput = new RangeError();
  let given: Uint8Array = NOTHING;
  let [used, length] = [0, 0];
  let decoder: Bunzip | undefined;
  const input = Object.assign(new Decoder.Stream(), {
    readByte(): number {
      if (used === given.length) throw outOfInput;
      return given[used++]!;
    },
  });
  const nextBlock = (): DecodeResult => {
    decoder ??= new Decoder(input, { writeByte: (byte) => room[length++] = byte });
    if (decoder._init_block()) {
      decoder._read_bunzip();
      return { used, output: room.subarray(0, length) };
    }
    const ended = decoder.reader.read(32) >>> 0 === decoder.streamCRC;
    return { used, output: NOTHING, ended, flaw: ended ? undefined : CORRUPT };
  };
  return {
    lookahead: MAX_BLOCK_STORED,
    begin: () => decoder = undefined,
    step(bytes) {
      [given, used, length] = [bytes, 0, 0];
      try {
        return nextBlock();
      } catch (error) {
        if (error === outOfInput && bytes.length < MAX_BLOCK_STORED) return { used: 0, output: NOTHING };
        if (error !== outOfInput && !("errorCode" in Object(error))) throw error;
        return { used, output: NOTHING, flaw: CORRUPT };
      }
    },
    close() {},
  };
}
