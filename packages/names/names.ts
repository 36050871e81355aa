import { checkInteger, checkOptions, invalid, withJson } from "@capseek/codec";
import {
  type Capture,
  type Reader,
  readerOf,
  seekableIf,
  SELECTION,
  type Selection,
  selectsBeyond,
} from "@capseek/reader";
import { preselect, Tracker } from "@capseek/streams/internal";
import { HiddenNames } from "./hidden.ts";
import { dnsDatagramOf, markStart, NameReader, type Reading } from "./name_reader.ts";
import { type NameCount, NameSums } from "./name_sums.ts";
import type { Message } from "./protocols/message.ts";
import type { Origin } from "./side_reader.ts";

/** Which names to list, and in what order. A message counts if the packet that it starts in is selected. */
export interface NameQuery extends Selection {
  /** By default "first", the order of `firstPacket`. "count" sorts largest first, and "name" from the last label. */
  readonly sort?: "first" | "count" | "name";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many names. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

const byText = (a: string, b: string): number => a < b ? -1 : +(a > b);

const ORDERS = new Map<string, (sum: NameCount) => number | string>([
  ["first", () => 0],
  ["count", ({ count }) => -count],
  ["name", ({ name }) => name.split(".").reverse().join("\n")],
]);

async function sumUp(reader: Reader, query: NameQuery): Promise<NameCount[]> {
  const { deep, signal } = query, { warn } = reader.context;
  const preselected = selectsBeyond(query)
    ? await preselect(reader, { ...query, leadsToConversations: true }, true)
    : undefined;
  if (preselected?.packets.isEmpty) return [];
  const sums = new NameSums(), hidden = new HiddenNames();
  const count = (message: Message, origin: Origin): void => {
    if (preselected?.packets.has(origin.packet) !== false) sums.add(message, origin);
  };
  const names = new NameReader<true>((_, message, origin) => count(message, origin));
  const tracker = new Tracker<Reading<true>>(reader, {
    edge: names.edge,
    takesAlone(segment) {
      const message = dnsDatagramOf(segment);
      if (message) count(message, segment);
      if (message && message.end === undefined && preselected?.packets.has(segment.packet) !== false) hidden.cutCount++;
      return message !== undefined;
    },
    inspect: markStart,
    edgeOf: (segment, hash) => names.edgeOf(segment, hash),
    isQuiet: (conversation) => !preselected && names.isQuiet(conversation),
    add(conversation, segment, position) {
      names.add(conversation, segment, position);
      if (conversation.own && preselected?.packets.has(segment.packet)) conversation.own.own = true;
    },
    end(conversation) {
      const unseen = names.finish(conversation);
      if (!preselected || conversation.own?.own) hidden.add(unseen);
    },
  }, { deep, signal, flows: preselected?.flows });
  await tracker.run();
  const warning = !preselected && tracker.passedOver.warning(), hints = hidden.hints();
  if (warning) warn(warning);
  const all = sums.all();
  if (all.length === 0 && hints.length > 0) {
    warn({ code: "NOT_EXAMINED", message: `No name was seen. ${hints.join(". ")}` });
  }
  return all;
}

/**
 * The names that are asked for in DNS questions, TLS and QUIC hellos, and HTTP/1 requests.
 *
 * @example Usage
 * ```ts
 * import { names, open } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { name, kind, count } of names(capture, { sort: "count", limit: 3 })) console.log(name, kind, count);
 * ```
 */
export async function* names(capture: Capture<unknown>, query: NameQuery = {}): AsyncGenerator<NameCount, void> {
  const known = { ...SELECTION, sort: true, reverse: true, limit: true, signal: true } as const;
  const { onWarning } = readerOf(capture).context.options;
  const { sort = "first", reverse, limit, ...selection } = checkOptions("names()", query, known, onWarning);
  const keyOf = ORDERS.get(sort);
  if (!keyOf) throw invalid(`Cannot sort names by "${sort}": expected one of ${[...ORDERS.keys()].join(", ")}`);
  if (limit !== undefined) checkInteger("a limit", limit, 0);
  const current = await readerOf(capture).current(selection.signal);
  const { reader, close } = await seekableIf(selectsBeyond(selection), current, selection.signal);
  const sums = await sumUp(reader, selection).finally(close);
  const keyed = sums.map((sum) => ({ sum, key: keyOf(sum) })).sort(({ key: x, sum: a }, { key: y, sum: b }) =>
    (x < y ? -1 : +(x > y)) || a.firstPacket - b.firstPacket || byText(a.kind + a.name, b.kind + b.name)
  );
  for (const { sum } of (reverse ? keyed.reverse() : keyed).slice(0, limit)) yield withJson(sum);
}
