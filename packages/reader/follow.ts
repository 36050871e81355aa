import {
  CaptureError,
  copyOf,
  DETECTION_BYTES,
  invalid,
  InvalidSelection,
  type Packet,
  packetsOf,
  type Position,
  sameBytes,
} from "@capseek/codec";
import { isSpecialFile, isStillAt, namesMany, pathOf, readBytes, sizeAt, sleep, type Source } from "@capseek/handlers";
import { openFile } from "./file/capture_file.ts";
import type { FollowOptions } from "./follow/options.ts";
import type { Extensions, Reader } from "./reader.ts";
import type { MatchQuery } from "./select/match_query.ts";
import type { Matcher } from "./select/matcher.ts";
import { selectSettled, settle } from "./select/select.ts";
import { selectsConversations } from "./select/selection.ts";
import { TimeWindow } from "./select/time_window.ts";

/** Follows a file, or a folder, a glob or a list of those as one capture. */
export async function* followPath(
  input: string | URL | readonly (string | URL)[],
  options: FollowOptions,
  extensions?: Extensions,
): AsyncGenerator<Packet, void> {
  const places = [input].flat();
  const paths = places.map(pathOf);
  const [path] = paths;
  if (paths.includes(undefined)) {
    throw invalid("Cannot follow this input: only a local file can be followed");
  }
  if ([options.from, options.to, options.section].some((number) => number !== undefined && number < 0)) {
    throw invalid("Cannot count from the end of a capture that is being followed");
  }
  if (selectsConversations(options)) {
    throw new InvalidSelection(
      "Cannot use --whole, --name, --indicator, --log, --community-id, --resent, --stream-contains or --body-contains " +
        "while following: conversations have not ended yet",
    );
  }
  const isMany = namesMany(input) || (path!.endsWith("/") && sizeAt(path!.slice(0, -1)) === undefined);
  if (!isMany && (yield* followFile(path!, options, extensions)) !== "folder") return;
  const { followMany } = await import("./follow/follow_many.ts");
  // All that a folder holds is new if it had to be waited for.
  yield* followMany(places, isMany ? options : { ...options, last: undefined }, extensions);
}

/**
 * The packets of a file that is being written: those it has, then each new one. It waits at a half-written block, and
 * starts over (numbers and all) when the path is given to another file or the file is emptied. It ends at `limit` or
 * `to`, by throwing when its signal is aborted, or at once if what it has waited for turns out to be a folder.
 */
async function* followFile(
  path: string,
  options: FollowOptions,
  extensions?: Extensions,
): AsyncGenerator<Packet, "folder" | void> {
  const { pollMs = 100, signal, onWarning } = options;
  let { limit } = options;
  // A flow number and a time after the first packet mean what they meant in the first file.
  let window: TimeWindow | undefined;
  const boundsNow = (): { since?: bigint; until?: bigint } =>
    window?.settled ? { since: window.since, until: window.until } : {};
  const isThere = sizeAt(path) !== undefined;
  const waits = options.waitForFile ?? options.last !== undefined;
  if (waits && !isThere && !isSpecialFile(path)) {
    onWarning?.({ code: "WAITING", message: `${path} is not there yet; waiting for it` });
  }
  let made: Promise<Matcher[]> | undefined;
  const once = extensions && {
    ...extensions,
    matchersFor: (query: MatchQuery, reader: Reader) => made ??= extensions.matchersFor(query, reader),
  };
  for (let first = true;; first = false) {
    // A writer creates the file before it writes the header, and rotation leaves a moment without a file.
    while ((sizeAt(path) ?? (first && (!waits || isSpecialFile(path)) ? Infinity : 0)) < DETECTION_BYTES) {
      await sleep(pollMs, signal);
    }
    if (first && namesMany(path)) return "folder";
    const file = await openFile(path, options, once);
    const watch = new Watch(file.runs.source, () => sleep(pollMs, signal));
    try {
      if (file.compression) throw new CaptureError("UNSUPPORTED", `Cannot follow ${path}: it is compressed`);
      const waitForMore = file.seekable ? (position: Position) => watch.wait(position) : undefined;
      // All that a later file holds is new, as is all of a file that had to be waited for.
      const last = first && isThere && file.seekable ? options.last : undefined;
      const query = await settle(file, { ...options, ...boundsNow(), last });
      window ??= new TimeWindow(query);
      if (query.from !== undefined) await window.settleOn(file, signal);
      const reading = { waitForMore, explains: true };
      for await (
        const { run, indexes } of selectSettled(file, { ...query, ...boundsNow(), limit, following: true }, reading)
      ) {
        watch.remember(run.bytesOf(run.count - 1), run.end.offset);
        window.see(run);
        if (limit !== undefined) limit -= indexes.length;
        for (const packet of packetsOf(run, indexes)) {
          file.context.check();
          yield packet;
        }
      }
      // A file that is rewritten under a scan looks damaged, and allowed damage ends the walk without an error.
      if (options.allowDamage && file.seekable) await watch.wasRewritten();
    } catch (error) {
      if (!(error instanceof CaptureError && file.seekable && await watch.explains(error))) throw error;
    } finally {
      await file.close();
    }
    if (!watch.rotated || limit === 0) return;
    onWarning?.({ code: "ROTATED", message: `${path} has been replaced or emptied; following it from its start` });
  }
}

/** Watches one open file for growth and rotation. */
class Watch {
  rotated = false;
  readonly #source: Source;
  readonly #pause: () => Promise<void>;
  #lastBlock: { bytes: Uint8Array; end: number } = { bytes: new Uint8Array(0), end: 0 };

  constructor(source: Source, pause: () => Promise<void>) {
    this.#source = source;
    this.#pause = pause;
  }

  /** Notes the last block read, to notice a file that was emptied and has grown again. */
  remember(bytes: Uint8Array, end: number): void {
    this.#lastBlock = { bytes: copyOf(bytes), end };
  }

  /** Whether an error comes from the file having been emptied or rewritten. */
  async explains(error: CaptureError): Promise<boolean> {
    return await this.wasRewritten() || (this.rotated = error.code === "CHANGED" && this.#lastBlock.end === 0);
  }

  async wasRewritten(): Promise<boolean> {
    const { bytes, end } = this.#lastBlock;
    const changed = !sameBytes(await readBytes(this.#source, end - bytes.length, bytes.length), bytes);
    this.rotated ||= changed;
    return changed;
  }

  /** True once it is worth reading on. A file that was moved away is read one last time first. */
  async wait({ section }: Position): Promise<boolean> {
    if (this.rotated) return false;
    const { bytes, end } = this.#lastBlock;
    // If that block is a section header, its length may be filled in later.
    const lengthFieldEnd = section && !section.pcap ? section.offset + 24 : 0;
    this.#lastBlock = { bytes: bytes.subarray(Math.max(0, lengthFieldEnd - (end - bytes.length))), end };
    await this.#pause();
    if (await this.wasRewritten()) return false;
    this.rotated = !isStillAt(this.#source);
    return true;
  }
}
