import type { PacketSet } from "@capseek/reader";
import type { ConversationTest, Follower, Packer, Segment, StreamData, Unpacker } from "@capseek/streams/internal";
import type { Pause } from "@capseek/tables";
import { isIcmp } from "../community_id.ts";
import { isCounted, type Listener, nameDriver, START_BYTES } from "../driver.ts";
import { BodyStore } from "../files/body_store.ts";
import { type Conversation, type Notes, notesOf } from "../notes.ts";
import { BodyTracker, type FileListener } from "../transactions/body_tracker.ts";
import { Transactions } from "../transactions/transactions.ts";
import type { RequestListener } from "../transactions/waiting.ts";
import { CONVERSATION_ROW, fillConversation, fillHidden } from "./conversation_row.ts";
import { fillMessage, MESSAGE_ROW } from "./message_row.ts";
import { FILE_ROW, fillFile, fillRequest, REQUEST_ROW } from "./request_rows.ts";
import { Row } from "./row.ts";
import { Unseen } from "./unseen.ts";
import type { Wanted } from "./wanted.ts";

/** Follows conversations, and makes the rows that are wanted in one pass. It keeps a connection's first name. */
export class RowFollower implements Follower<Notes<string>> {
  readonly startBytes = START_BYTES;
  /** What could not be seen, of the conversations that count. */
  readonly unseen: Unseen = new Unseen();
  /** It is there if files are wanted. */
  readonly bodies: BodyStore | undefined;
  readonly #wanted: Wanted;
  readonly #driver: ReturnType<typeof nameDriver<string>>;
  readonly #transactions: Transactions | undefined;
  readonly #row = new Row(CONVERSATION_ROW);
  /** By a conversation's ID, the numbers of its files that may hide something, until it is known whether it counts. */
  readonly #doubtfulFiles: Map<number, Float64Array[]> | undefined;

  /** With `isSelective`, some conversations will be said not to count. */
  constructor(wanted: Wanted, isSelective = false) {
    const { request, file, content = { hashes: [] }, readsDns } = this.#wanted = wanted;
    const row = new Row(REQUEST_ROW);
    const onRequest: RequestListener = (conversation, sent, reply, isFailed) =>
      request?.(fillRequest(row, conversation, sent, reply, isFailed));
    this.#doubtfulFiles = isSelective ? new Map() : undefined;
    this.bodies = file && new BodyStore(content);
    const tracker = this.bodies && new BodyTracker(this.bodies, this.#fileListener());
    const transcript = request ?? file ?? readsDns === "answers" ? new Transactions(onRequest, tracker) : undefined;
    this.#transactions = transcript;
    this.#driver = nameDriver(this.#messageListener(), {
      readsAnswers: readsDns !== undefined,
      probes: true,
      transcript,
    });
  }

  packet(conversation: Conversation<string>, segment: Segment): void {
    const { readsTcp } = this.#wanted;
    if (!segment.hasHeader) notesOf(conversation).lacksHeader ??= conversation.packetCount === 1 ? 2 : 1;
    if (!conversation.isTcp) {
      if (segment.hasHeader && segment.typeAndCode >= 0 && isIcmp(segment.key)) {
        (notesOf(conversation).icmpTypes ??= {})[segment.side << 16 | segment.typeAndCode] = true;
      }
    } else if (readsTcp === "none" || (readsTcp === "name" && conversation.notes?.listener !== undefined)) {
      conversation.sides[segment.side]!.isIgnored = true;
      return;
    }
    this.#transactions?.packet(conversation);
    this.#driver.packet(conversation, segment);
  }

  data(conversation: Conversation<string>, data: StreamData): number {
    return this.#driver.data(conversation, data);
  }

  gap(conversation: Conversation<string>, side: number, length: number, packet: number): void {
    this.#driver.gap(conversation, side, length, packet);
  }

  /** Without `counts`, the conversation has no row, and is left out of what is unseen. */
  end(conversation: Conversation<string>, counts = true): void {
    this.#transactions?.end(conversation);
    // Its files are read only at the next flush.
    const { id, notes } = conversation, waits = notes?.transactions?.bodies && this.bodies!.isBehind;
    const row = waits ? new Row(CONVERSATION_ROW) : this.#row;
    if (counts && this.#wanted.conversation) fillConversation(row, conversation);
    if (counts && this.#wanted.readsTcp !== "name") fillHidden(row, conversation);
    if (waits) this.bodies!.afterReading(() => this.#give(id, counts && row));
    else this.#give(id, counts && row);
  }

  save({ notes }: Conversation, packer: Packer): void {
    for (const body of notes?.transactions?.bodies ?? []) this.bodies!.save(body, packer);
  }

  restore({ notes }: Conversation, record: Unpacker): void {
    for (const body of notes?.transactions?.bodies ?? []) this.bodies!.restore(body, record);
  }

  async flush(pause: Pause): Promise<void> {
    await this.bodies?.flush(pause);
  }

  close(): void {
    this.bodies?.close();
  }

  /** Its functions, bound, for a follower that replaces some. */
  bound(): Follower<Notes<string>> {
    return {
      startBytes: this.startBytes,
      packet: this.packet.bind(this),
      data: this.data.bind(this),
      gap: this.gap.bind(this),
      end: this.end.bind(this),
      flush: this.bodies && this.flush.bind(this),
      close: this.close.bind(this),
    };
  }

  /** Itself as a test, which the conversations pass whose IDs are in `chosen` when the pass is over. */
  testFor(chosen: PacketSet): ConversationTest<Notes<string>> {
    const holds = (conversation: Conversation<string>, counts: boolean): boolean => {
      this.end(conversation, counts);
      return false;
    };
    return { ...this.bound(), chosen, holds };
  }

  #give(id: number, row: Row | false): void {
    const files = this.#doubtfulFiles?.get(id);
    if (files) this.#doubtfulFiles!.delete(id);
    if (!row) return;
    files?.forEach((numbers) => this.unseen.addFiles(numbers, 0));
    this.unseen.addConversations(row.records.numbers, 0);
    this.#wanted.conversation?.(row);
  }

  #messageListener(): Listener<string> {
    const { message: listener, conversation: needsName, readsTcp } = this.#wanted, row = new Row(MESSAGE_ROW);
    return (conversation, message, origin, source) => {
      const { kind, names, answers, address } = message;
      if (needsName && isCounted(source)) {
        if (!conversation.isTcp) notesOf(conversation).service ??= kind;
        else if (names.length > 0) notesOf(conversation).listener ??= names[0];
        if (readsTcp === "name" && names.length > 0) conversation.sides.forEach((side) => side.isIgnored = true);
      }
      if (names.length > 0 || answers?.length || address) {
        listener?.(fillMessage(row, conversation, message, origin, source));
      }
    };
  }

  #fileListener(): FileListener {
    const { file, wantsFile } = this.#wanted, row = new Row(FILE_ROW), doubtful = this.#doubtfulFiles;
    return {
      wantsFile: wantsFile && ((body) => wantsFile(fillFile(row, body))),
      file: (body, facts) => {
        const { numbers } = fillFile(row, body, facts).records, id = body.conversationId;
        if (!doubtful) this.unseen.addFiles(numbers, 0);
        else if (numbers.subarray(FILE_ROW.summedFrom).some(Boolean)) {
          if (!doubtful.get(id)?.push(numbers.slice())) doubtful.set(id, [numbers.slice()]);
        }
        file!(row, facts);
      },
    };
  }
}
