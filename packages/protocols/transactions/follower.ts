import type { Warning } from "@capseek/codec";
import { formatCount, plural } from "@capseek/codec/text";
import type { PacketSet } from "@capseek/reader";
import type { ConversationTest, Follower, Segment, StreamData } from "@capseek/streams/internal";
import type { Pause } from "@capseek/tables";
import { type DriverOptions, type Listener, nameDriver, START_BYTES } from "../driver.ts";
import { BodyStore } from "../files/body_store.ts";
import type { ContentOptions } from "../files/content.ts";
import { INFLATION } from "../files/decoding.ts";
import { hiddenIn, HiddenNames } from "../hidden.ts";
import type { Conversation, Notes } from "../notes.ts";
import { BodyTracker, type FileListener } from "./body_tracker.ts";
import { Transactions } from "./transactions.ts";
import type { RequestListener } from "./waiting.ts";
import { WAITING } from "./waiting_room.ts";

/** Who hears of what a pass finds. Bodies are kept only if there is a listener for `files`. */
export interface Listeners<Kept> extends Omit<DriverOptions, "transcript"> {
  readonly message?: Listener<Kept>;
  readonly request?: RequestListener;
  readonly files?: FileListener & ContentOptions;
}

/** Follows conversations for their names, requests and files, in one pass. */
export class TransactionFollower<Kept = unknown> implements Follower<Notes<Kept>> {
  readonly startBytes = START_BYTES;
  /** What could not be seen, of the conversations that count. */
  readonly hidden: HiddenNames = new HiddenNames();
  readonly #unseen = { incomplete: 0, multipart: 0, encrypted: 0, http2: 0, gaps: 0 };
  readonly #driver: ReturnType<typeof nameDriver<Kept>>;
  readonly #transactions: Transactions;
  readonly #store: BodyStore | undefined;

  constructor({ message = () => {}, request = () => {}, files, ...options }: Listeners<Kept>) {
    const store = this.#store = files && new BodyStore(files);
    const bodies = files && new BodyTracker(store!, {
      wantsFile: files.wantsFile,
      file: (file) => {
        this.#unseen.incomplete += +!file.isComplete;
        this.#unseen.multipart += +(file.body.declaredType?.startsWith("multipart/") === true);
        files.file(file);
      },
    });
    this.#transactions = new Transactions(request, bodies);
    this.#driver = nameDriver(message, { ...options, transcript: this.#transactions });
  }

  packet(conversation: Conversation<Kept>, segment: Segment): void {
    this.#transactions.packet(conversation);
    this.#driver.packet(conversation, segment);
  }

  data(conversation: Conversation<Kept>, data: StreamData): number {
    return this.#driver.data(conversation, data);
  }

  gap(conversation: Conversation<Kept>, side: number, length: number, packet: number): void {
    this.#driver.gap(conversation, side, length, packet);
  }

  /** Without `counts`, the conversation is left out of the hints. */
  end(conversation: Conversation<Kept>, counts = true): void {
    this.#transactions.end(conversation);
    const { notes } = conversation, unseen = this.#unseen;
    if (!counts || !notes) return;
    this.hidden.add(hiddenIn(conversation));
    unseen.encrypted +=
      +([notes.service, notes.side0?.kind, notes.side1?.kind].includes("tls") || notes.datagrams !== undefined);
    unseen.http2 += +(notes.service === "http2");
    unseen.gaps += +(notes.service === "http" && notes.transactions?.gapEnds !== undefined);
  }

  async flush(pause: Pause): Promise<void> {
    await this.#store?.flush(pause);
  }

  close(): void {
    this.#store?.close();
  }

  /** Itself as a test, which the conversations pass whose IDs are in `chosen` when the pass is over. */
  testFor(chosen: PacketSet): ConversationTest<Notes<Kept>> {
    return {
      startBytes: this.startBytes,
      packet: this.packet.bind(this),
      data: this.data.bind(this),
      gap: this.gap.bind(this),
      flush: this.flush.bind(this),
      close: this.close.bind(this),
      chosen,
      holds: (conversation, counts) => {
        this.end(conversation, counts);
        return false;
      },
    };
  }

  /** Calls a function once the listener has heard of the files that have ended so far. */
  afterFiles(callback: () => void): void {
    if (this.#store) this.#store.afterReading(callback);
    else callback();
  }

  /** Where the answer is less than the capture has. */
  warnings(): Warning[] {
    const { ambiguous, evicted, unasked } = this.#transactions.unpaired;
    const { inflated, damaged, undecoded } = this.#store?.flaws ?? {};
    const replies = (count: number): string => count === 1 ? "1 reply" : `${formatCount(count)} replies`;
    const files = ({ count, packet }: { count: number; packet: number }): string =>
      `${plural(count, "file")} (${count > 1 ? "the first " : ""}in packet ${packet})`;
    return [
      unasked > 0 &&
      `${
        replies(unasked)
      } of HTTP followed bytes that cannot be read as a request, which therefore have no row; \`stream\` shows them`,
      ambiguous > 0 && `Missing packets leave it open which request is answered by ${replies(ambiguous)} of HTTP, ` +
        "so those requests have no status; `stream` shows what was captured",
      evicted > 0 && `So many requests waited at once (at most ${formatCount(WAITING.most)} can in one conversation) ` +
        `that the oldest are listed as unanswered, though ${replies(evicted)} came for them`,
      inflated &&
      `${files(inflated)} inflated past ${INFLATION.bytes / 2 ** 20} MiB and ${INFLATION.ratio} ` +
        "times the size that was sent, and so counts as cut there; `stream --raw` gives what was sent",
      damaged &&
      `The compressed data of ${files(damaged)} is damaged, so what comes before that counts as incomplete`,
      undecoded &&
      `The Content-Encoding of ${files(undecoded)} is unknown or untrue, so the bytes count as they were sent`,
    ].filter((message) => typeof message === "string").map((message) => ({ code: "NOT_EXAMINED", message }));
  }

  /** What to tell a user who has found no request, or with `ofFiles` no file. With `isBrief`, encryption goes without saying. */
  hints(ofFiles: boolean, isBrief = false): string[] {
    const { incomplete, multipart, encrypted, http2, gaps } = this.#unseen;
    return [
      ...ofFiles ? [] : this.hidden.hints(),
      ofFiles && incomplete > 0 && `${plural(incomplete, "incomplete file")} could not be judged; \`files\` lists them`,
      ofFiles && multipart > 0 &&
      `The parts of ${plural(multipart, "multipart file")}, as forms upload them, have no type or hash of their own`,
      ofFiles && gaps > 0 && `Bytes are missing from ${plural(gaps, "HTTP connection")}, and may have held a file`,
      ofFiles && !isBrief && encrypted > 0 &&
      `What went over ${plural(encrypted, "connection")} of TLS or QUIC is encrypted`,
      http2 > 0 && `HTTP/2, which ${plural(http2, "connection")} used, is left to tshark`,
    ].filter((hint) => hint !== false);
  }
}
