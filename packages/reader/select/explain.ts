import { formatTime, type Position, type Run, SECOND_NS, splitList, toHex } from "@capseek/codec";
import { type TimeRange, totalsByInterface, widen } from "@capseek/index";
import { type Reader, totalsOf } from "../reader.ts";
import { allOf, type Selection, selectsBeyond } from "./selection.ts";
import { type SettledQuery, timesOf } from "./settled_query.ts";
import type { TimeWindow } from "./time_window.ts";

const YEAR_NS = 366n * 86_400n * SECOND_NS;

/** A longer list is not spelled out. */
const LISTED = 8;

type Format = (ns: bigint) => string;

/** A selection in words, as it was understood. */
function describe(query: SettledQuery, window: TimeWindow, format: Format): string {
  const { from, to, packets, section, interfaceId, interfaceName, deep, ignoreCase } = query;
  const anyOf = (values: unknown): string => {
    const all = [values].flat().flatMap((value) => splitList(String(value)));
    return all.length > LISTED ? `${all[0]} or any of ${all.length - 1} others` : all.join(" or ");
  };
  const range = (first: number, last: number): string =>
    first === last ? `${first}` : `${first} to ${last === Infinity ? "the end" : last}`;
  const bytes = (wanted: string | Uint8Array): string =>
    typeof wanted === "string"
      ? JSON.stringify(wanted) + (ignoreCase ? " in either case" : "")
      : `the bytes ${toHex(wanted)}`;
  const byFlow = [
    ...allOf<unknown>(query.host).map((hosts) => `host ${anyOf(hosts)}`),
    ...allOf<unknown>(query.port).map((ports) => `port ${anyOf(ports)}`),
    ...query.flow === undefined ? [] : [`flow ${anyOf(query.flow)}`],
  ].join(", and ");
  return [
    (from ?? to) !== undefined && `number ${range(from ?? 1, to ?? Infinity)}`,
    packets && `number ${packets.map((it) => range(it.from, it.to)).join(" or ") || "in an empty list"}`,
    window.since !== undefined && `at or after ${format(window.since)}`,
    window.until !== undefined && `before ${format(window.until)}`,
    !window.settled && "a time that counts from the first packet's",
    section !== undefined && `section ${section}`,
    ...[interfaceId, interfaceName].map((it) => it !== undefined && `interface ${it}`),
    byFlow && byFlow + (deep ? ", also inside tunnels" : ""),
    ...allOf(query.filter).map((expression) => `the filter "${expression}"`),
    ...allOf(query.contains).map((wanted) => `containing ${bytes(wanted)}`),
    ...allOf<unknown>(query.name).map((names) => `name ${anyOf(names)}${query.resolved ? " or its addresses" : ""}`),
    ...allOf<unknown>(query.indicator).map((indicators) => `indicator ${anyOf(indicators)}`),
    query.log !== undefined && "the conversations of a log",
    ...allOf<unknown>(query.communityId).map((ids) => `Community ID ${anyOf(ids)}`),
    ...allOf(query.streamContains).map((wanted) => `a stream containing ${bytes(wanted)}`),
    ...allOf(query.bodyContains).map((wanted) => `an HTTP body containing ${bytes(wanted)}`),
    query.resent && "resent in a TCP connection",
  ].filter(Boolean).join(", and ");
}

/** Tells the user why a selection gave nothing, of a time that is unlikely to be meant, and of packets without one. */
export class Explanation {
  readonly #reader: Reader;
  readonly #query: SettledQuery;
  readonly #window: TimeWindow;
  /** What a scan has come across. A walk through the index has its summary instead. */
  readonly #times: TimeRange = { earliestNs: null, latestNs: null };
  #packetCount = 0;
  #untimedCount = 0;

  constructor(reader: Reader, query: SettledQuery, window: TimeWindow) {
    this.#reader = reader;
    this.#query = query;
    this.#window = window;
  }

  /** Call with each run of a scan. */
  see(run: Run): void {
    this.#packetCount = run.end.packet - 1;
    if (!this.#isTimed) return;
    for (const { times, packets, timed } of totalsByInterface(run)) {
      widen(this.#times, times);
      this.#untimedCount += packets - timed;
    }
  }

  /** Call instead for packets that a scan leaves to a thread. It does so only if their times do not matter. */
  skipTo({ packet }: Position): void {
    this.#packetCount = packet - 1;
  }

  /**
   * Call after the last run. `whole` says whether a scan has seen all of the capture.
   * A `packetCount` that is known spares building an index for it.
   */
  async give(
    walked: { indexed: boolean; whole: boolean; found: boolean; hints: readonly string[]; packetCount?: number },
  ): Promise<void> {
    const { indexed, whole, found, hints, packetCount } = walked;
    if (found ? !this.#isTimed : !selectsBeyond(this.#query as Selection)) return;
    const reader = this.#reader;
    const known = indexed && (packetCount === undefined || this.#isTimed)
      ? await totalsOf(reader, { allowDamage: true })
      : { ...this.#times, packetCount: packetCount ?? this.#packetCount };
    const subject = indexed || whole ? "capture has" : "part that was read has";
    const untimed = "timedCount" in known ? known.packetCount - known.timedCount : this.#untimedCount;
    if (this.#isTimed && untimed > 0) {
      reader.context.warn({
        code: "NOT_EXAMINED",
        message: `The ${subject} ${untimed} ${untimed === 1 ? "packet" : "packets"} without a time, ` +
          "which a selection by time leaves out: select by number with --packets instead",
      });
    }
    const [earliestNs, latestNs] = [known.earliestNs, known.latestNs].map((ns) => ns === null ? undefined : BigInt(ns));
    const { since, until } = this.#window;
    // Time 0 is a way to say "from the beginning".
    const isFar = (ns: bigint | undefined): boolean =>
      ns !== undefined && ns !== 0n && earliestNs !== undefined &&
      (ns < earliestNs - YEAR_NS || ((indexed || whole) && ns > latestNs! + YEAR_NS));
    if (found && !isFar(since) && !isFar(until)) return;

    const { timeZone } = this.#query;
    const format = timeZone === undefined ? formatTime : (await timesOf(reader)).timeFormatter(timeZone);
    const span = !this.#isTimed
      ? ""
      : earliestNs === undefined
      ? ", none with a time"
      : `, from ${format(earliestNs)} to ${format(latestNs!)}`;
    const facts = [
      `The ${subject} ${known.packetCount} ${known.packetCount === 1 ? "packet" : "packets"}${span}`,
      ...found ? [] : hints,
    ];
    if ([since, until].some((ns) => isFar(ns) && ns! > 0n && ns! < YEAR_NS * 2n)) {
      facts.push("A bare number is seconds since 1970");
    }
    const lead = found ? "A time in the selection is more than a year from the capture" : "No packet matches";
    reader.context.warn({
      code: found ? "TIME_WINDOW" : "NO_MATCH",
      message: `${lead}: ${describe(this.#query, this.#window, format)}. ${facts.join(". ")}`,
    });
  }

  get #isTimed(): boolean {
    return this.#query.since !== undefined || this.#query.until !== undefined;
  }
}
