import type { FlowSet } from "@capseek/flows/internal";
import { allOf, type MatchQuery, PacketSet } from "@capseek/reader";
import { choose, type ConversationTest, type Stage, type StageContext } from "@capseek/streams/internal";
import { Domains } from "./domains.ts";
import { HiddenNames } from "./hidden.ts";
import { type Candidates, lookUp } from "./index/look_up.ts";
import { NameReader, type Reading } from "./name_reader.ts";

/** Whether a conversation has a wanted name; or for DNS over UDP, whether its latest message has. */
type Own = "whole" | "message";

/** Selects by one list of domains. */
class NameStage implements Stage {
  readonly #domains: Domains;
  #candidates: Candidates | undefined;

  constructor(domains: Domains) {
    this.#domains = domains;
  }

  async flows({ reader, query }: Omit<StageContext, "scope">): Promise<FlowSet | undefined> {
    return (this.#candidates = await lookUp(reader, this.#domains, query))?.flows;
  }

  async apply({ reader, scope, explains }: StageContext): ReturnType<Stage["apply"]> {
    const hidden = new HiddenNames(), packets = new PacketSet(), indexed = this.#candidates;
    const isWanted = (name: string): boolean => this.#domains.has(name);
    const names = new NameReader<Own>(({ own, isTcp }, { kind, names, answers }) => {
      if (names.some(isWanted) || answers?.some(isWanted)) own!.own = kind === "dns" && !isTcp ? "message" : "whole";
    }, reader.context.limits);
    const test: ConversationTest<Reading<Own>> = {
      edge: names.edge,
      edgeOf: (segment, hash) => names.edgeOf(segment, hash),
      add(conversation, segment, position) {
        // A message's further fragments follow it, and do not speak.
        if (conversation.own?.own === "message" && segment.speaks) conversation.own.own = undefined;
        if (conversation.own?.own !== "whole") names.add(conversation, segment, position);
        if (conversation.own?.own === "message" && scope.preselected?.has(segment.packet) !== false) {
          packets.add(segment.packet);
        }
      },
      holds(conversation, key, counts) {
        const unseen = names.finish(conversation);
        // The index speaks for the other flows, of which fragments may bring some along.
        if (counts && indexed?.flows.has(key) !== false) hidden.add(unseen);
        return conversation.own?.own === "whole";
      },
    };
    const { tracker } = await choose(reader, test, { ...scope, into: packets });
    if (indexed && explains && packets.isEmpty) hidden.lateCount += await indexed.countLate();
    indexed?.passedOver.addLoneFragment(tracker.passedOver.takeLoneFragments());
    const warning = explains && !scope.preselected && (indexed ?? tracker).passedOver.warning();
    if (warning) reader.context.warn(warning);
    return { packets, hints: hidden.hints() };
  }
}

/** The stages for a selection's `name`. */
export function nameStages({ name }: MatchQuery): Stage[] {
  return allOf<string | readonly string[]>(name).map((domains) => new NameStage(new Domains(domains)));
}
