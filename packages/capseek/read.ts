import { type BlockPlugin, checkOptions, type Packet } from "@capseek/codec";
import type { Inputs } from "@capseek/handlers";
import {
  type Capture,
  type FollowOptions,
  followPath,
  openCapture,
  type OpenOptions,
  type PacketQuery,
  READ_OPTIONS,
  readerOf,
  type ReadOptions,
  select,
  SELECTION,
  type SharedOutput,
} from "@capseek/reader";
import { EXTENSIONS } from "./extensions.ts";

/** Opens a capture for reading. This is `open` without the writer, which a command that only reads need not load. */
export async function openForReading<Plugin extends BlockPlugin = never>(
  input: Inputs,
  options?: ReadOptions<Plugin>,
  indexing?: OpenOptions["indexing"],
): Promise<Capture<Plugin>> {
  return await openCapture(
    input,
    { ...checkOptions<ReadOptions<Plugin>>("open() for reading", options, READ_OPTIONS), indexing },
    EXTENSIONS,
  );
}

/**
 * The packets of a local file that is being written: those it has, then each new one, through rotations too.
 * A folder, a glob or a list is followed from file to file as one capture, whose numbers count on through the files.
 * It ends at `limit` or `to`, or by throwing when its signal is aborted.
 *
 * @example Usage
 * ```ts
 * import { follow } from "capseek";
 *
 * for await (const packet of follow("huge.pcapng", { limit: 2 })) console.log(packet.number);
 * ```
 */
export function follow(
  input: string | URL | readonly (string | URL)[],
  options?: FollowOptions,
): AsyncGenerator<Packet, void> {
  const known = { ...READ_OPTIONS, ...SELECTION, limit: true, pollMs: true, waitForFile: true } as const;
  return followPath(input, checkOptions("follow()", options, known), EXTENSIONS);
}

/** For a capture of many files, what gives a packet's number in its own. */
export function numberInFileOf(capture: Capture): ((packet: number) => number) | undefined {
  const reader = readerOf(capture);
  return reader.placeOf && ((packet) => reader.placeOf!(packet).numberInFile);
}

/** The runs of a query, each valid until the next, but for those whose `output` other threads have made. */
export function selectWith(capture: Capture, query: PacketQuery, output: SharedOutput): ReturnType<typeof select> {
  return select(readerOf(capture), query, { reuseBuffer: true, explains: true, output });
}
