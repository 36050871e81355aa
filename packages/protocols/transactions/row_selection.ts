import { isGiven, PacketSet, type Reader, seekableIf, selectsBeyond, windowOf } from "@capseek/reader";
import type { Run } from "@capseek/codec";
import { preselect, Tracker } from "@capseek/streams/internal";
import { joinTime, type TableQuery } from "@capseek/tables";
import type { Conversation, Notes } from "../notes.ts";
import type { TransactionFollower } from "./follower.ts";
import type { Stamp } from "./transaction.ts";

/** The conditions that may hold for some packets of a conversation and not for others. */
const OF_PACKETS = [
  "from",
  "to",
  "packets",
  "last",
  "section",
  "interfaceId",
  "interfaceName",
  "filter",
  "contains",
  "resent",
] as const;

/** The conversations in which a selection has a packet, and those of their requests that begin in its time window. */
export class RowSelection implements AsyncDisposable {
  /** It can seek if there is a condition, or if the capture is to be read twice. */
  readonly reader: Reader;
  readonly #copy: AsyncDisposable;
  readonly #query: TableQuery;
  #preselected: Awaited<ReturnType<typeof preselect>> | undefined;
  #window: { since?: bigint; until?: bigint } = {};
  #withPreselected = new PacketSet();

  private constructor(seekable: Awaited<ReturnType<typeof seekableIf>>, query: TableQuery) {
    this.reader = seekable.reader;
    this.#copy = seekable;
    this.#query = query;
  }

  static async open(given: Reader, query: TableQuery, readsTwice = false): Promise<RowSelection> {
    const selection = new RowSelection(
      await seekableIf(readsTwice || selectsBeyond(query), given, query.signal),
      query,
    );
    if (!selectsBeyond(query)) return selection;
    try {
      const whole = query.whole || query.name !== undefined || OF_PACKETS.some((name) => isGiven(query, name));
      selection.#preselected = await preselect(selection.reader, { ...query, whole, leadsToConversations: true }, true);
      if (!query.whole) selection.#window = await windowOf(selection.reader, query);
      return selection;
    } catch (error) {
      await selection[Symbol.asyncDispose]();
      throw error;
    }
  }

  /** Whether it selects no packet, which the user has been told. */
  get isEmpty(): boolean {
    return this.#preselected?.packets.isEmpty === true;
  }

  /** Whether it has a conversation, as far as that has come. */
  hasConversation({ id }: Conversation): boolean {
    return !this.#preselected || this.#withPreselected.has(id);
  }

  /** Whether it has what begins in a packet. */
  has(conversation: Conversation, { high, low }: Stamp): boolean {
    const { since, until } = this.#window;
    if (!this.hasConversation(conversation)) return false;
    if ((since ?? until) === undefined) return true;
    const ns = joinTime(high ?? Infinity, low);
    return ns !== null && ns >= (since ?? ns) && (until === undefined || ns < until);
  }

  /** Reads the capture for a follower, and passes its warnings on. */
  async follow<Kept>(
    follower: TransactionFollower<Kept>,
    { end, onRun }: { end?(conversation: Conversation<Kept>): void; onRun?(run: Run): void } = {},
  ): Promise<void> {
    const { reader } = this, { deep, signal } = this.#query, preselected = this.#preselected;
    if (this.isEmpty) return;
    const withPreselected = this.#withPreselected = new PacketSet();
    const tracker = new Tracker<Notes<Kept>>(reader, {
      startBytes: follower.startBytes,
      packet(conversation, segment) {
        if (preselected?.packets.has(segment.packet)) withPreselected.add(conversation.id);
        follower.packet(conversation, segment);
      },
      data: (conversation, data) => follower.data(conversation, data),
      gap: follower.gap.bind(follower),
      end: (conversation) => {
        const counts = this.hasConversation(conversation);
        follower.end(conversation, counts);
        if (counts) end?.(conversation);
      },
      flush: (pause) => follower.flush(pause),
      close: () => follower.close(),
    }, { deep, signal, onRun, flows: preselected?.flows });
    await tracker.run();
    for (const warning of [!preselected && tracker.passedOver.listingWarning(), ...follower.warnings()]) {
      if (warning) reader.context.warn(warning);
    }
  }

  /** Tells a user who has got no row what may hide one. */
  explainNone(lead: string, hints: readonly string[]): void {
    if (this.isEmpty || hints.length === 0) return;
    this.reader.context.warn({ code: "NOT_EXAMINED", message: `${lead}. ${hints.join(". ")}` });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#copy[Symbol.asyncDispose]();
  }
}
