import type { WarningListener } from "@capseek/codec";
import type { FlowSet } from "@capseek/flows/internal";
import { allOf, type MatchQuery, PacketSet, type Reader } from "@capseek/reader";
import {
  choose,
  chooseAmongAll,
  type ConversationTest,
  type Stage,
  type StageContext,
} from "@capseek/streams/internal";
import { Domains } from "./domains.ts";
import { isCounted, nameDriver } from "./driver.ts";
import { hiddenIn, HiddenNames } from "./hidden.ts";
import type { EdgeJoiner } from "./index/edges.ts";
import { lookUp } from "./index/look_up.ts";
import { type Notes, notesOf } from "./notes.ts";
import type { Resolutions } from "./resolutions.ts";

/**
 * How a conversation has a wanted name: as a whole; for DNS over UDP, in its latest message; or only in bytes that do
 * not count.
 */
type Match = "whole" | "message" | "resent" | "body";

/** Selects by one list of domains. */
class NameStage implements Stage {
  readonly #domains: Domains;
  #indexed: EdgeJoiner | undefined;
  #resolutions: Resolutions | undefined;

  constructor(domains: Domains) {
    this.#domains = domains;
  }

  async flows({ reader, query }: Pick<StageContext, "reader" | "query">): Promise<FlowSet | undefined> {
    const flows = (this.#indexed = await lookUp(reader, this.#domains, query))?.flows;
    if (!query.resolved) return flows;
    // The answers count whatever else is selected, so they take a pass of their own.
    this.#resolutions = await (await import("./resolutions.ts")).readResolutions(reader, this.#domains, {
      ...query,
      flows,
    });
    this.#indexed = undefined;
  }

  async apply(context: StageContext): ReturnType<Stage["apply"]> {
    const { reader, scope, scopeWithin, explains } = context;
    const hidden = new HiddenNames(), packets = new PacketSet(), resolutions = this.#resolutions;
    const withOtherName = new PacketSet();
    const isWanted = (name: string): boolean => this.#domains.has(name);
    const driver = nameDriver<Match>((conversation, { kind, names, answers }, _, source) => {
      if (!names.some(isWanted) && !answers?.some(isWanted)) {
        if (resolutions?.hasOtherName(names) && isCounted(source)) withOtherName.add(conversation.id);
        return;
      }
      const notes = notesOf(conversation);
      if (!isCounted(source)) notes.listener ??= source;
      else if (kind === "dns" && !conversation.isTcp) notes.listener = "message";
      else {
        notes.listener = "whole";
        for (const side of conversation.sides) side.isIgnored = true;
      }
    }, { readsAnswers: true });
    const test: ConversationTest<Notes<Match>> = {
      ...driver,
      packet(conversation, segment) {
        const { notes } = conversation;
        if (notes?.listener === "whole") return;
        // A message's further fragments follow it, without a header.
        if (notes?.listener === "message" && segment.hasHeader) notes.listener = undefined;
        driver.packet(conversation, segment);
        if (conversation.notes?.listener === "message" && scope.preselected?.has(segment.packet) !== false) {
          packets.add(segment.packet);
        }
      },
      holds(conversation, counts) {
        const match = conversation.notes?.listener;
        if (counts) hidden.add(hiddenIn(conversation));
        if (counts && (match === "resent" || match === "body")) hidden.uncounted.add(match);
        return match === "whole" || (!withOtherName.has(conversation.id) && resolutions?.ledTo(conversation) === true);
      },
    };
    await chooseAmongAll(context, test, packets);
    // The name index only suspects that a connection began before the capture, and reading it settles that.
    for (const flows of explains && packets.isEmpty ? this.#indexed?.lateFlows() ?? [] : []) {
      hidden.hasMidstream ||= await hasMidstream(reader, await scopeWithin(flows));
    }
    return { packets, hints: [...hidden.hints(), ...resolutions?.hints() ?? []] };
  }
}

/** Whether a connection in a scope hides its name by having begun before the capture. */
async function hasMidstream(reader: Reader, scope: StageContext["scope"]): Promise<boolean> {
  if (scope.preselected?.isEmpty) return false;
  const test: ConversationTest<Notes> = { ...nameDriver(() => {}), holds: (it) => hiddenIn(it).isMidstream };
  return !(await choose(reader, test, scope)).packets.isEmpty;
}

/** The stages for a selection's `name`. */
export function nameStages({ name }: MatchQuery, warn: WarningListener): Stage[] {
  return allOf<string | readonly string[]>(name).map((domains) => new NameStage(new Domains(domains, warn)));
}
