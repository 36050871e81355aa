/**
 * Finds the conversations that have any of a list of indicators, in one pass.
 *
 * @module
 */
import { describeKey, reverse } from "@capseek/dissect";
import { allOf, type MatchQuery, PacketSet } from "@capseek/reader";
import { chooseAmongAll, type Segment, type Stage } from "@capseek/streams/internal";
import { joinTime } from "@capseek/tables";
import { isIcmp } from "../community_id.ts";
import { isCounted } from "../driver.ts";
import { type Conversation, notesOf } from "../notes.ts";
import { type Listeners, TransactionFollower } from "../transactions/follower.ts";
import { Indicators } from "./indicators.ts";

/** A conversation that has indicators. */
export interface Suspect {
  readonly id: number;
  readonly number: number;
  readonly client: string;
  readonly earliestNs: bigint | null;
  readonly latestNs: bigint | null;
}

/** A conversation's notes are the places of the indicators that it has had so far. */
function note(conversation: Conversation, places: readonly number[]): void {
  for (const place of places) {
    const known = (notesOf(conversation as Conversation<number[]>).listener ??= []);
    if (!known.includes(place)) known.push(place);
  }
}

/** A conversation's key, with one side as its source. */
function keyFrom({ key }: Conversation, side: number): Int32Array {
  if (side === 0) return key;
  const turned = key.slice();
  reverse(turned);
  return turned;
}

function listenersFor(indicators: Indicators, ofFiles: Map<number, Set<number>>): Listeners<number[]> {
  return {
    readsAnswers: true,
    message(conversation, { names, answers = [], reply }, _, source) {
      if (reply?.answers && indicators.has("address")) indicators.noteAnswers(reply.answers);
      if (isCounted(source)) { for (const name of [...names, ...answers]) note(conversation, indicators.ofName(name)); }
    },
    request(conversation, { side, name, target, ja4 }) {
      if ((target ?? ja4) !== undefined) {
        note(conversation, indicators.ofRequest({ key: keyFrom(conversation, side), name, target, ja4 }));
      }
    },
    files: !indicators.has("hash") ? undefined : {
      hashes: indicators.hashNames,
      file({ hashes, conversationId: id }) {
        for (const place of indicators.ofFile(hashes)) {
          ofFiles.set(id, (ofFiles.get(id) ?? new Set<number>()).add(place));
        }
      },
    },
  };
}

/** Tells a listener of each conversation that has indicators, with their places in the list. */
export class IndicatorSearch extends TransactionFollower<number[]> {
  readonly #indicators: Indicators;
  readonly #onFound: (suspect: Suspect, places: ReadonlySet<number>) => void;
  /** By a conversation's ID, the indicators that its files have. A file may be read after its conversation has ended. */
  readonly #ofFiles: Map<number, Set<number>>;
  readonly #found = new Set<number>();
  readonly #readsContent: boolean;

  constructor(indicators: Indicators, onFound: (suspect: Suspect, places: ReadonlySet<number>) => void) {
    const ofFiles = new Map<number, Set<number>>();
    super(listenersFor(indicators, ofFiles));
    this.#indicators = indicators;
    this.#onFound = onFound;
    this.#ofFiles = ofFiles;
    this.#readsContent = (["name", "url", "hash", "ja4"] as const).some((kind) => indicators.has(kind));
  }

  override packet(conversation: Conversation<number[]>, segment: Segment): void {
    if (this.#readsContent || !conversation.isTcp) super.packet(conversation, segment);
    else conversation.sides[segment.side]!.isIgnored = true;
    if (
      !conversation.isTcp && isIcmp(segment.key) && this.#indicators.has("community-id") && segment.hasHeader &&
      segment.typeAndCode >= 0
    ) {
      note(conversation, this.#indicators.ofFlow(keyFrom(conversation, segment.side), segment.typeAndCode));
    }
  }

  override end(conversation: Conversation<number[]>, counts = true): void {
    super.end(conversation, counts);
    const { id, number, key, notes } = conversation, own = [...notes?.listener ?? [], ...this.#indicators.ofFlow(key)];
    if (!counts || (own.length === 0 && !notes?.transactions?.bodies)) return;
    const suspect = {
      id,
      number,
      client: describeKey(keyFrom(conversation, conversation.client)).source,
      earliestNs: joinTime(conversation.earliestHigh, conversation.earliestLow),
      latestNs: joinTime(conversation.latestHigh, conversation.latestLow),
    };
    this.afterFiles(() => {
      const places = new Set([...own, ...this.#ofFiles.get(id) ?? []]);
      this.#ofFiles.delete(id);
      places.forEach((place) => this.#found.add(place));
      if (places.size > 0) this.#onFound(suspect, places);
    });
  }

  /** What may hide an indicator. Once any has been found, only what is known to concern another is said. */
  override hints(): string[] {
    const list = this.#indicators, ofUrls = list.hints(this.#found);
    const lacksHash = list.all.some(({ kind }, place) => kind === "hash" && !this.#found.has(place));
    if (this.#found.size > 0) return [...ofUrls, ...lacksHash ? super.hints(true, true) : []];
    const ofRequests = list.has("name") || list.hasUrls || list.has("ja4") ? super.hints(false) : [];
    return [...new Set([...ofUrls, ...list.has("hash") ? super.hints(true) : [], ...ofRequests])];
  }
}

/** The stages for a selection's `indicator`. */
export function indicatorStages({ indicator, communitySeed }: MatchQuery): Stage[] {
  return allOf<string | readonly string[]>(indicator).map((list) => {
    const indicators = new Indicators(list, communitySeed);
    return {
      async apply(context) {
        const packets = new PacketSet(), chosen = new PacketSet(), { warn } = context.reader.context;
        const search = new IndicatorSearch(indicators, ({ id }) => chosen.add(id));
        await chooseAmongAll(context, search.testFor(chosen), packets);
        if (context.explains && indicators.has("hash")) search.warnings().forEach(warn);
        for (const message of context.explains && !packets.isEmpty ? search.hints() : []) {
          warn({ code: "NOT_EXAMINED", message });
        }
        return { packets, hints: search.hints() };
      },
    };
  });
}
