/** What the stages of a selection of packets learn from the stored tables, so that they follow only a few flows. */
import { FlowSet } from "@capseek/flows/internal";
import { PacketSet, retryingIfStale } from "@capseek/reader";
import type { PartSource } from "@capseek/reader/parts";
import type { StageContext } from "@capseek/streams/internal";
import type { Domains } from "../domains.ts";
import type { HiddenNames } from "../hidden.ts";
import type { Indicators } from "../indicators/indicators.ts";
import { IndicatorSearch } from "../indicators/search.ts";
import { Resolutions } from "../resolutions.ts";
import { CONVERSATION_ROW, keptNameOf } from "../rows/conversation_row.ts";
import { hostsIn, namesIn } from "../rows/message_row.ts";
import { FIRST, type Row } from "../rows/row.ts";
import { suitsStoredRows } from "../rows/source.ts";
import type { Unseen } from "../rows/unseen.ts";
import { chooseByPackets } from "./choose.ts";
import { ChosenRows } from "./chosen_rows.ts";
import { StoredRows } from "./stored_rows.ts";

type Context = Pick<StageContext, "reader" | "query" | "conditions">;

/**
 * Does work with the stored rows, which `first` is a source of. It gets those of the conversations that the conditions
 * before the stage have left, if the rows can tell, and all. The result is `undefined` if the tables cannot serve.
 */
function withRows<Result>(
  { reader, conditions }: Context,
  first: PartSource,
  work: (left: ChosenRows | undefined, all: ChosenRows) => Promise<Result | undefined>,
): Promise<Result | undefined> {
  const { signal } = conditions, sources = [first];
  return retryingIfStale(async () => {
    const source = sources.pop() ?? await reader.parts({ signal });
    const rows = source && await StoredRows.open(reader, source, conditions);
    if (!rows) return undefined;
    try {
      const choice = suitsStoredRows(conditions) && !conditions.among &&
        await chooseByPackets(rows, reader, conditions);
      const left = choice ? new ChosenRows(rows, { reader, signal }, { ...choice, window: undefined }) : undefined;
      return await work(left, new ChosenRows(rows, { reader, signal }, {}));
    } finally {
      rows.close();
    }
  });
}

/** The flows that may have a name. */
export interface StoredNames {
  readonly flows: FlowSet;
  /** The numbers of the conversations that had it in packets which have been deleted. */
  readonly kept: PacketSet;
  /** What hides names among the conversations that the other conditions have left, if the rows can tell. */
  readonly hidden: HiddenNames | undefined;
  readonly resolutions: Resolutions | undefined;
}

export function findNames(context: Context, source: PartSource, domains: Domains): Promise<StoredNames | undefined> {
  return withRows(context, source, async (left, all) => {
    const flows = new FlowSet(),
      kept = new PacketSet(),
      resolutions = context.query.resolved ? new Resolutions() : undefined;
    if (resolutions) await all.read(resolutions.wantedFor(domains));
    const conversation = (row: Row): void => {
      const hasName = domains.has(keptNameOf(row)), number = row.get(FIRST);
      if (hasName) kept.add(number);
      if (hasName || resolutions?.addressesOf(row.key).length) flows.add(row.key);
    };
    const unseen = await (left ?? all).read({
      message(row) {
        if (namesIn(row).some((name) => domains.has(name)) || resolutions?.askedIn(hostsIn(row))) flows.add(row.key);
      },
      conversation,
      mayBeIn: (segment) =>
        segment.kind === CONVERSATION_ROW
          ? resolutions !== undefined || segment.mayHavePartial()
          : domains.mayBeIn(segment) || resolutions?.mayBeAskedIn(segment) === true,
    });
    return { flows, kept, hidden: left && unseen.hiddenNames(), resolutions };
  });
}

/** The conversations that have indicators: their flows and their numbers. */
export interface StoredHits {
  readonly flows: FlowSet;
  readonly numbers: PacketSet;
  readonly search: IndicatorSearch;
  readonly unseen: Unseen;
}

export function findHits(
  context: Context & Pick<StageContext, "explains">,
  source: PartSource,
  indicators: Indicators,
): Promise<StoredHits | undefined> {
  return withRows(context, source, async (left, all) => {
    // What could not be judged is told of just the conversations that the other conditions have left.
    if (!left && context.explains) return undefined;
    const flows = new FlowSet(), numbers = new PacketSet();
    const search = new IndicatorSearch(indicators, (row) => {
      flows.add(row.key);
      numbers.add(row.get(FIRST));
    });
    return { flows, numbers, search, unseen: await (left ?? all).read(search.wanted) };
  });
}
