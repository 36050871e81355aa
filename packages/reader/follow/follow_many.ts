import { CaptureError, invalid, type Packet, packetsOf, type WarningCode } from "@capseek/codec";
import { pathOf } from "@capseek/handlers";
import { listFiles } from "@capseek/handlers/files";
import { openReader } from "../open_capture.ts";
import { type Extensions, ReadContext, type Reader } from "../reader.ts";
import type { MatchQuery } from "../select/match_query.ts";
import { selectSettled, settle } from "../select/select.ts";
import { liveReader, numbered } from "./live_reader.ts";
import type { FollowOptions } from "./options.ts";
import { Tracks } from "./tracks.ts";
import { Rounds } from "./rounds.ts";
import { findStart, looksAhead, skipTo, type Start } from "./start.ts";

/** Following says these itself, or they are no news of files that are being written. */
const UNTOLD: readonly WarningCode[] = ["NOT_A_CAPTURE", "EMPTY_INPUT", "TORN_TAIL", "FILE_GONE"];

/** A ring may turn while its files are being counted. They are counted up to this many times. */
const ATTEMPTS = 5;

/** Opens the files that are there as one capture, and finds where in them the query begins. */
async function lookAhead(
  inputs: readonly (string | URL)[],
  { options, extensions, warn }: ReadContext,
): Promise<Start & { files: Reader }> {
  for (let attempts = 1;; attempts++) {
    const { files: listed } = await listFiles(inputs, { mayBeEmpty: true, onDamage: () => {} });
    const there = inputs.filter((_, at) => listed.some(({ local, given }) => local && given === at));
    let files: Reader | undefined;
    try {
      files = await openReader(there, {
        ...options,
        onWarning: (warning) => UNTOLD.includes(warning.code) || warn(warning),
      }, extensions);
      return { ...await findStart(await files.current(options.signal), options), files };
    } catch (error) {
      await files?.close();
      const hasTurned = error instanceof CaptureError && ["CHANGED", "NOT_FOUND"].includes(error.code);
      if (!hasTurned || attempts === ATTEMPTS) throw error;
    }
  }
}

/** The packets of folders, globs and paths as one capture: those that they have, oldest file first, then each new one. */
export async function* followMany(
  inputs: readonly (string | URL)[],
  options: FollowOptions,
  extensions?: Extensions,
): AsyncGenerator<Packet, void> {
  const { pollMs = 100, signal, onWarning } = options;
  if (inputs.length === 0) throw invalid("Cannot follow the inputs: the list is empty");
  const name = inputs.length === 1 ? pathOf(inputs[0])! : `${pathOf(inputs[0])} and ${inputs.length - 1} more`;
  let files: Reader | undefined;
  // A flow's number is looked up in the files that are there, since the live capture cannot seek.
  const matchersFor = (query: MatchQuery, live: Reader) =>
    extensions!.matchersFor(query, query.flow === undefined ? live : files ?? live);
  const context = new ReadContext(options, extensions && { ...extensions, matchersFor });
  const tracks = new Tracks(inputs, context);
  const rounds = new Rounds(tracks, { pollMs, signal, onWarning });
  const live = liveReader(name, context, () => numbered(rounds.runs(), skipTo(start, tracks)));
  let start: Start;
  try {
    await tracks.poll();
    if (tracks.listing.fileCount === 0) {
      context.warn({ code: "WAITING", message: `${name} has no files yet; waiting for one` });
    }
    if (tracks.members.length > 0 && looksAhead(options)) {
      ({ files, ...start } = await lookAhead(inputs, new ReadContext(options, extensions)));
      if (options.flow === undefined) await files.close();
    } else start = { query: await settle(live, { ...options, last: undefined }) };
    await tracks.poll();
    for await (const { run, indexes } of selectSettled(live, { ...start.query, following: true }, { explains: true })) {
      for (const packet of packetsOf(run, indexes)) {
        context.check();
        yield packet;
      }
    }
  } finally {
    await live.close();
    await files?.close();
  }
}
