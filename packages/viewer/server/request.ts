import { CaptureError, formatTime, invalid, type Packet } from "@capseek/codec";
import { resolveTimes, type Selection } from "@capseek/reader";
import type { SideName } from "@capseek/streams";
import { anchored } from "./search/anchors.ts";
import { packetWith } from "./identity.ts";
import type { Snapshot } from "./session.ts";
import type { Setup } from "./setup.ts";
import { splitWords } from "./words.ts";

/** The search field and the timeline's window as one selection. */
export interface Chosen {
  /** Its times are instants. */
  readonly selection: Selection & { since?: bigint; until?: bigint };
  /** What the text was taken for. */
  readonly meaning: string;
  /** The flags that were typed, or that the text stands for. */
  readonly typed: readonly (readonly string[])[];
  /** The flags that give the whole selection in any time zone. */
  readonly flags: readonly (readonly string[])[];
}

/** A request's parameter as a whole number. */
export function integerIn(query: URLSearchParams, name: string, most: number = Number.MAX_SAFE_INTEGER): number {
  const text = query.get(name) ?? "";
  if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
  throw invalid(`Cannot use "${text}" as ${name}: expected a whole number up to ${most}`);
}

/** A request's parameter as nanoseconds, if it is there. */
export function instantIn(query: URLSearchParams, name: string): bigint | undefined {
  const text = query.get(name);
  if (text === null || /^-?\d{1,30}$/.test(text)) return text === null ? undefined : BigInt(text);
  throw invalid(`Cannot use "${text}" as ${name}: expected nanoseconds since 1970`);
}

/** What a request's `q`, `since`, `until` and `zone` select. */
export async function chosenBy(query: URLSearchParams, snapshot: Snapshot, setup: Setup): Promise<Chosen> {
  const { meaning, words, rest } = setup.readPasted(query.get("q") ?? ""), all = [...words, ...splitWords(rest)];
  // Only the page's own searches have this flag, which is resolved here.
  const at = all.indexOf("--protocol"), [, protocol] = at < 0 ? [] : all.splice(at, 2);
  const { selection: given, flags: typed } = setup.readSearch(all);
  const timeZone = given.timeZone ?? query.get("zone") ?? "UTC";
  const times = await resolveTimes(snapshot.reader, { ...given, timeZone });
  const timed = { ...given, since: times.since, until: times.until };
  const anchor = await anchored(snapshot, timed, protocol), own = { ...timed, ...anchor };
  // A log's times are read later, and so need the zone then.
  const zone = given.log === undefined ? undefined : timeZone;
  const [from, to] = [instantIn(query, "since"), instantIn(query, "until")];
  const since = from === undefined || (own.since !== undefined && own.since > from) ? own.since : from;
  let until = to === undefined || (own.until !== undefined && own.until < to) ? own.until : to;
  if (since !== undefined && until !== undefined && until < since) until = since;
  const flags = [
    ...typed.filter(([name]) => !["--since", "--until", "--tz", anchor.flow && "--flow"].includes(name!)),
    ...anchor.flow ? [["--flow", String(anchor.flow)]] : [],
    ...zone === undefined ? [] : [["--tz", zone]],
    ...since === undefined ? [] : [["--since", formatTime(since)]],
    ...until === undefined ? [] : [["--until", formatTime(until)]],
  ];
  return {
    selection: { ...own, since, until, timeZone: zone },
    meaning,
    typed: protocol ? [...typed, ["--protocol", protocol]] : typed,
    flags,
  };
}

/** The packet of a request's `number` and `identity`. */
export async function packetIn(query: URLSearchParams, snapshot: Snapshot): Promise<Packet> {
  const number = integerIn(query, "number"), identity = query.get("identity");
  const packet = await (identity === null ? snapshot.capture.packet(number) : packetWith(snapshot, identity, number));
  if (packet) return packet;
  throw new CaptureError("NOT_FOUND", `Cannot find packet ${number}`);
}

/** Which stream is meant. */
export interface StreamName {
  readonly packet: number;
  readonly side: SideName | undefined;
  readonly deep: boolean | undefined;
}

/** The stream of that packet, and of the request's `side`. */
export async function streamIn(query: URLSearchParams, snapshot: Snapshot): Promise<StreamName> {
  const side = query.get("side") ?? undefined;
  if (side !== undefined && side !== "client" && side !== "server") {
    throw invalid(`Cannot read the side "${side}": expected "client" or "server"`);
  }
  return { packet: (await packetIn(query, snapshot)).number, side, deep: query.has("deep") };
}
