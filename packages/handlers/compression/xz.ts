import { CaptureError, detectCompression } from "@capseek/codec";
import { openNativeLibrary } from "../system/native_library.ts";
import { Queue } from "../system/queue.ts";
import { NativeStream } from "./native_stream.ts";
import type { StreamDecoder, StreamFormat } from "./streams.ts";

const OUTPUT_BYTES = 262_144;

/** A dictionary of 128 MiB and the decoder's own state. The next size that a header can name is 192 MiB. */
const MEMORY_LIMIT = 129 * 2 ** 20;

/** Without this flag, liblzma passes over a kind of checksum that it does not know. */
const TELL_UNSUPPORTED_CHECK = 2;

/** Results that liblzma and xz-embedded number alike. */
const OK = 0;
const STREAM_END = 1;

/** liblzma's result for a second call in a row that can do nothing. */
const NO_PROGRESS = 10;

const CORRUPT = "xz data is invalid or its checksum does not match, so packets before this may be wrong too";
const tooLarge = (limit: string): string => `an xz dictionary of more than ${limit} is too large; try xz -dc`;

const NATIVE_FLAWS: Record<number, string> = {
  3: "an xz stream has an unknown kind of checksum",
  5: "there is not enough memory for an xz dictionary",
  6: tooLarge("128 MiB"),
  8: "an xz header has unknown settings; try xz -dc",
};

const PORTABLE_FLAWS: Record<number, string> = {
  3: NATIVE_FLAWS[5]!,
  4: tooLarge("64 MiB, without the system's liblzma,"),
  6: "an xz header has settings, such as SHA-256 or a filter, that need the system's liblzma; try xz -dc",
};

const LIBLZMA = {
  lzma_stream_decoder: { parameters: ["buffer", "usize", "u32"], result: "i32" },
  lzma_code: { parameters: ["buffer", "i32"], result: "i32" },
  lzma_end: { parameters: ["buffer"], result: "void" },
} as const;

const openLiblzma = () => openNativeLibrary(["liblzma.so.5", "liblzma.5.dylib"], LIBLZMA);
let liblzma: ReturnType<typeof openLiblzma> | undefined;

/** xz, through the system's liblzma where that is there and wanted. */
export function xz(native = true): StreamFormat {
  return {
    starts: (lead) => detectCompression(lead) === "xz",
    open: async () => native && await nativeDecoder() || await portableDecoder(),
  };
}

async function nativeDecoder(): Promise<StreamDecoder | undefined> {
  const library = await (liblzma ??= openLiblzma());
  if (!library) return undefined;
  const { call } = library;
  const stream = new NativeStream(library.addressOf);
  const room = new Uint8Array(OUTPUT_BYTES);
  return {
    lookahead: 0,
    begin() {
      const code = call.lzma_stream_decoder(stream.struct, MEMORY_LIMIT, TELL_UNSUPPORTED_CHECK);
      if (code !== OK) throw new CaptureError("IO", `Cannot decompress xz: liblzma fails to start (error ${code})`);
    },
    step(bytes) {
      const { code, used, output } = stream.run(() => call.lzma_code(stream.struct, 0), bytes, room);
      const flaw = [OK, STREAM_END, NO_PROGRESS].includes(code) ? undefined : NATIVE_FLAWS[code] ?? CORRUPT;
      return { used, output, ended: code === STREAM_END, flaw };
    },
    close: () => call.lzma_end(stream.struct),
  };
}

/** The package's build of xz-embedded. */
interface Embedded {
  memory: { buffer: ArrayBuffer };
  create_context(): number;
  destroy_context(context: number): void;
  supply_input(context: number, length: number): void;
  get_next_output(context: number): number;
}

/**
 * The package's own stream reads one file at a time in a whole process, and does not say where an xz stream ended. So
 * its WebAssembly is driven here, through these private members. That is why the package's version is pinned.
 */
interface XzInternals {
  _getModuleInstance(): Promise<void>;
  _moduleInstance: { exports: Embedded } | undefined;
}

/** The 32-bit words of a context. */
const Field = { CAPACITY: 0, INPUT: 1, INPUT_USED: 2, OUTPUT: 4, OUTPUT_LENGTH: 5 } as const;

/** xz-embedded's result for a second call in a row that can do nothing. */
const EMBEDDED_NO_PROGRESS = 8;

const instantiating = new Queue();

/** An instance's memory never shrinks, so the next pass takes it over instead of growing another. */
let idle: Embedded | undefined;

function takeInstance(): Promise<Embedded> {
  return instantiating.run(async () => {
    const spare = idle;
    idle = undefined;
    if (spare) return spare;
    const internals = (await import("xz-decompress")).default.XzReadableStream as unknown as XzInternals;
    const shared = internals._moduleInstance;
    await internals._getModuleInstance();
    const { exports } = internals._moduleInstance!;
    internals._moduleInstance = shared ?? internals._moduleInstance;
    return exports;
  });
}

/**
 * This build runs on from one stream into whatever follows, and reports an end only when it is then given no input. So
 * it is given no more than up to the next "YZ", with which every stream ends. The "Y" may have gone in before.
 */
function untilPossibleEnd(bytes: Uint8Array): Uint8Array {
  let at = bytes.indexOf(0x5a);
  while (at > 0 && bytes[at - 1] !== 0x59) at = bytes.indexOf(0x5a, at + 1);
  return at < 0 ? bytes : bytes.subarray(0, at + 1);
}

async function portableDecoder(): Promise<StreamDecoder> {
  const embedded = await takeInstance();
  let context: number | undefined;
  // Growing the memory detaches every view of it.
  const field = (at: number): number => new Uint32Array(embedded.memory.buffer, context)[at]!;
  const destroy = (): void => {
    if (context !== undefined) embedded.destroy_context(context);
  };
  return {
    lookahead: 0,
    begin() {
      destroy();
      context = embedded.create_context();
    },
    step(bytes) {
      const given = untilPossibleEnd(bytes.subarray(0, field(Field.CAPACITY)));
      new Uint8Array(embedded.memory.buffer).set(given, field(Field.INPUT));
      embedded.supply_input(context!, given.length);
      new Uint32Array(embedded.memory.buffer, context)[Field.OUTPUT_LENGTH] = 0;
      let code = embedded.get_next_output(context!);
      const used = field(Field.INPUT_USED);
      if (code === OK && used === given.length) {
        embedded.supply_input(context!, 0);
        code = embedded.get_next_output(context!);
      }
      return {
        used,
        output: new Uint8Array(embedded.memory.buffer, field(Field.OUTPUT), field(Field.OUTPUT_LENGTH)),
        ended: code === STREAM_END,
        flaw: [OK, STREAM_END, EMBEDDED_NO_PROGRESS].includes(code) ? undefined : PORTABLE_FLAWS[code] ?? CORRUPT,
      };
    },
    close() {
      destroy();
      idle = embedded;
    },
  };
}
