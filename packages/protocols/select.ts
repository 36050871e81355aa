import type { Warning, WarningListener } from "@capseek/codec";
import { plural } from "@capseek/codec/text";
import type { FlowSet } from "@capseek/flows/internal";
import { allOf, type MatchQuery, PacketSet, type Reader } from "@capseek/reader";
import {
  choose,
  chooseAmongAll,
  type ConversationTest,
  type Stage,
  type StageContext,
  Tracker,
} from "@capseek/streams/internal";
import { Domains } from "./domains.ts";
import { isCounted, nameDriver } from "./driver.ts";
import { hiddenIn, HiddenNames } from "./hidden.ts";
import type { EdgeJoiner } from "./index/edges.ts";
import { lookUp } from "./index/look_up.ts";
import { type Notes, notesOf } from "./notes.ts";
import type { Resolutions } from "./resolutions.ts";
import { ScanMeter } from "./rows/scan_meter.ts";
import type { StoredNames } from "./stored/for_stages.ts";

/**
 * How a conversation has a wanted name: as a whole; for DNS over UDP, in its latest message; or only in bytes that do
 * not count.
 */
type Match = "whole" | "message" | "resent" | "body";

/** Selects by one list of domains. */
class NameStage implements Stage {
  readonly #domains: Domains;
  #indexed: EdgeJoiner | undefined;
  #stored: StoredNames | undefined;
  #resolutions: Resolutions | undefined;

  constructor(domains: Domains) {
    this.#domains = domains;
  }

  async flows(context: Pick<StageContext, "reader" | "query" | "conditions">): Promise<FlowSet | undefined> {
    const { reader, query: { deep, signal, resolved } } = context, parts = await reader.parts({ signal });
    this.#stored = parts && await (await import("./stored/for_stages.ts")).findNames(context, parts, this.#domains);
    this.#resolutions = this.#stored?.resolutions;
    if (this.#stored) return this.#stored.flows;
    const indexed = await lookUp(reader, this.#domains, context.query);
    if (!resolved) return (this.#indexed = indexed)?.flows;
    // The answers count whatever else is selected, so they take a pass of their own.
    const { RowFollower } = await import("./rows/follower.ts");
    this.#resolutions = new (await import("./resolutions.ts")).Resolutions();
    const follower = new RowFollower(this.#resolutions.wantedFor(this.#domains));
    await new Tracker(reader, follower.bound(), { deep, signal, flows: indexed?.flows }).run();
  }

  async apply(context: StageContext): ReturnType<Stage["apply"]> {
    const { reader, query, scope, scopeWithin, explains } = context;
    const hidden = new HiddenNames(),
      packets = new PacketSet(),
      resolutions = this.#resolutions,
      kept = this.#stored?.kept;
    const withOtherName = new PacketSet(), meter = new ScanMeter(reader, query);
    /** By address, the conversations that go on after its answer, but did not begin in the day that follows. */
    const leftOut = new Map<string, number>();
    /** By a conversation's ID, the one of those addresses that it has asked for. */
    const asked = new Map<number, string>();
    const isWanted = (name: string): boolean => this.#domains.has(name);
    const driver = nameDriver<Match>((conversation, { kind, names, answers, address }, _, source) => {
      if (!names.some(isWanted) && !answers?.some(isWanted)) {
        if (!resolutions || !isCounted(source)) return;
        if (resolutions.hasOtherName(names)) withOtherName.add(conversation.id);
        const host = kind !== "dns" && resolutions.askedIn(address ? [address] : names);
        if (host) asked.set(conversation.id, host);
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
        meter.add(segment);
        if (notes?.listener === "whole") return;
        // A message's further fragments follow it, without a header.
        if (notes?.listener === "message" && segment.hasHeader) notes.listener = undefined;
        driver.packet(conversation, segment);
        if (conversation.notes?.listener === "message" && scope.preselected?.has(segment.packet) !== false) {
          packets.add(segment.packet);
        }
      },
      holds(conversation, counts) {
        const { notes, id, key, number } = conversation, match = notes?.listener;
        if (counts) hidden.add(hiddenIn(conversation));
        if (counts && (match === "resent" || match === "body")) hidden.uncounted.add(match);
        if (match === "whole" || kept?.has(number)) return true;
        if (!resolutions || withOtherName.has(id)) return false;
        const addresses = resolutions.addressesOf(key, asked.get(id));
        if (addresses.some((it) => resolutions.ledTo(it, conversation))) return true;
        const address = counts && !match && addresses.find((it) => resolutions.goesOnAfter(it, conversation));
        if (address) leftOut.set(address, (leftOut.get(address) ?? 0) + 1);
        return false;
      },
    };
    await chooseAmongAll(context, test, packets);
    if (explains && leftOut.size > 0) reader.context.warn(leftOutWarning(leftOut));
    // An empty answer has these among its hints.
    for (const message of explains && !packets.isEmpty ? resolutions?.hints() ?? [] : []) {
      reader.context.warn({ code: "NOT_EXAMINED", message });
    }
    // The name index only suspects that a connection began before the capture, and reading it settles that.
    for (const flows of explains && packets.isEmpty ? this.#indexed?.lateFlows() ?? [] : []) {
      hidden.hasMidstream ||= (await hiddenAmong(reader, await scopeWithin(flows))).hasMidstream;
    }
    if (explains && this.#stored) {
      // Only the flows with the name have been followed, and others may hide it.
      const inAll = this.#stored.hidden ?? (packets.isEmpty && await hiddenAmong(reader, await scopeWithin()));
      Object.assign(hidden, inAll, { uncounted: hidden.uncounted });
    }
    return { packets, hints: [...hidden.hints(), ...resolutions?.hints() ?? []] };
  }
}

function leftOutWarning(counts: ReadonlyMap<string, number>): Warning {
  const count = [...counts.values()].reduce((sum, it) => sum + it), [first] = [...counts.keys()].sort();
  const message = `--resolved leaves out ${plural(count, "conversation")} with the name's addresses that began ` +
    `before DNS's answer, or over a day after it: try --indicator ${first}`;
  return { code: "NOT_EXAMINED", message };
}

/** The places where a name cannot be seen in the conversations of a scope. */
async function hiddenAmong(reader: Reader, scope: StageContext["scope"]): Promise<HiddenNames> {
  const hidden = new HiddenNames();
  const test: ConversationTest<Notes> = {
    ...nameDriver(() => {}, { readsAnswers: true }),
    holds(conversation, counts) {
      if (counts) hidden.add(hiddenIn(conversation));
      return false;
    },
  };
  if (!scope.preselected?.isEmpty) await choose(reader, test, scope);
  return hidden;
}

/** The stages for a selection's `name`. */
export function nameStages({ name }: MatchQuery, warn: WarningListener): Stage[] {
  return allOf<string | readonly string[]>(name).map((domains) => new NameStage(new Domains(domains, warn)));
}
