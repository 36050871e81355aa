/**
 * Selecting by indicators.
 *
 * @module
 */
import type { FlowSet } from "@capseek/flows/internal";
import { allOf, type MatchQuery, PacketSet } from "@capseek/reader";
import { chooseAmongAll, type Stage, type StageContext } from "@capseek/streams/internal";
import { RowFollower } from "../rows/follower.ts";
import { ID } from "../rows/row.ts";
import { ScanMeter } from "../rows/scan_meter.ts";
import type { StoredHits } from "../stored/for_stages.ts";
import { Indicators } from "./indicators.ts";
import { IndicatorSearch } from "./search.ts";

class IndicatorStage implements Stage {
  readonly #indicators: Indicators;
  #stored: StoredHits | undefined;

  constructor(indicators: Indicators) {
    this.#indicators = indicators;
  }

  async flows(
    context: Pick<StageContext, "reader" | "query" | "conditions" | "explains">,
  ): Promise<FlowSet | undefined> {
    const parts = await context.reader.parts({ signal: context.query.signal });
    this.#stored = parts && await (await import("../stored/for_stages.ts")).findHits(context, parts, this.#indicators);
    return this.#stored?.flows;
  }

  async apply(context: StageContext): ReturnType<Stage["apply"]> {
    const packets = new PacketSet(), stored = this.#stored;
    if (stored) await chooseAmongAll(context, { holds: ({ number }) => stored.numbers.has(number) }, packets);
    const { search, unseen } = stored ?? await this.#search(context, packets);
    if (context.explains) search.warnings(unseen).forEach(context.reader.context.warn);
    return { packets, hints: search.hints(unseen) };
  }

  async #search(context: StageContext, packets: PacketSet): Promise<Pick<StoredHits, "search" | "unseen">> {
    const chosen = new PacketSet(), search = new IndicatorSearch(this.#indicators, (row) => chosen.add(row.get(ID)));
    const follower = new RowFollower(search.wanted, context.scope.preselected !== undefined);
    const meter = new ScanMeter(context.reader, context.query);
    await chooseAmongAll(context, {
      ...follower.testFor(chosen),
      packet(conversation, segment) {
        meter.add(segment);
        follower.packet(conversation, segment);
      },
    }, packets);
    return { search, unseen: follower.unseen };
  }
}

/** The stages for a selection's `indicator`. */
export function indicatorStages({ indicator, communitySeed }: MatchQuery): Stage[] {
  return allOf<string | readonly string[]>(indicator)
    .map((list) => new IndicatorStage(new Indicators(list, communitySeed)));
}
