import { type Block, blockAt } from "./block.ts";
import { type AnyBlock, BlockCodec, type NewBlock } from "./block_codec.ts";
import type { ByteOrder } from "../bytes/bytes.ts";
import { detectFormat } from "../framing/detect_format.ts";
import { CaptureError } from "../error.ts";
import { frameRun } from "../framing/frame_run.ts";
import { type Limits, resolveLimits } from "../framing/limits.ts";
import { notACapture } from "../framing/not_a_capture.ts";
import type { BlockPlugin } from "./plugin.ts";
import { Chunk, Run, START } from "../framing/run.ts";

/**
 * Decodes a pcapng or pcap capture that is all in memory. Throws on reaching a cut or damaged block.
 *
 * @example Usage
 * ```ts
 * import { decodeBlocks } from "capseek/codec";
 *
 * for (const block of decodeBlocks(await Deno.readFile("huge.pcapng"))) console.log(block.kind, block.offset);
 * ```
 */
export function* decodeBlocks<Plugin extends BlockPlugin = never>(
  bytes: Uint8Array,
  options: { plugins?: readonly Plugin[]; limits?: Partial<Limits> } = {},
): Generator<Block<Plugin>, void> {
  if (!detectFormat(bytes)) throw notACapture("the input", bytes);
  const limits = resolveLimits(options.limits);
  const codec = new BlockCodec(options.plugins);
  try {
    let position = START;
    while (position.offset < bytes.length) {
      const { offset } = position;
      const run = frameRun(new Chunk(bytes.subarray(offset), offset, true), position, limits);
      if (!(run instanceof Run)) {
        const { code, problem } = run.kind === "bad" ? run : { code: "TRUNCATED" as const, problem: "it is cut short" };
        throw new CaptureError(code, `Cannot read block at offset ${offset}: ${problem}`, { offset });
      }
      for (let index = 0; index < run.count; index++) yield blockAt<Plugin>(run, index, codec);
      position = run.end;
    }
    position.section!.end = position.offset;
  } finally {
    codec.release();
  }
}

/**
 * Encodes one pcapng block, little-endian unless told otherwise. A Simple Packet needs its interface's `snapLength`.
 *
 * @example Usage
 * ```ts
 * import { encodeBlock, LinkType } from "capseek/codec";
 *
 * console.log(encodeBlock({ kind: "interfaceDescription", linkType: LinkType.ETHERNET, snapLength: 0 }).length); // 20
 * ```
 */
export function encodeBlock<Plugin extends BlockPlugin = never>(
  block: NewBlock<NoInfer<Plugin>>,
  options: { byteOrder?: ByteOrder; plugins?: readonly Plugin[]; snapLength?: number } = {},
): Uint8Array {
  const codec = new BlockCodec(options.plugins);
  try {
    return codec.encode(block as AnyBlock, options.byteOrder ?? "little", options.snapLength);
  } finally {
    codec.release();
  }
}
