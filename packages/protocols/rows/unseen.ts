import type { Warning } from "@capseek/codec";
import { formatCount, plural } from "@capseek/codec/text";
import { INFLATION } from "../files/decoding.ts";
import { HiddenNames } from "../hidden.ts";
import { WAITING } from "../transactions/waiting_room.ts";
import { CONVERSATION_ROW, Hidden } from "./conversation_row.ts";
import { FileColumn, FLAWS } from "./request_rows.ts";
import { FIRST } from "./row.ts";

/** Adds up what could not be seen of some conversations and files, and puts that into words. */
export class Unseen {
  readonly #sums = new Float64Array(CONVERSATION_ROW.width);
  #incompleteCount = 0;
  #multipartCount = 0;
  /** How many files had each flaw, and the first packet of the first. */
  readonly #flaws = FLAWS.map(() => ({ count: 0, packet: Infinity }));

  /** Takes the numbers of a conversation's row, or the sums of many. */
  addConversations(numbers: Float64Array, at: number): void {
    const sums = this.#sums;
    for (let column: number = Hidden.CUT_NAMES; column < sums.length; column++) sums[column]! += numbers[at + column]!;
  }

  /** Takes the numbers of a file's row, or the sums of many that have no flaw. */
  addFiles(numbers: Float64Array, at: number): void {
    this.#incompleteCount += numbers[at + FileColumn.INCOMPLETE]!;
    this.#multipartCount += numbers[at + FileColumn.MULTIPART]!;
    const flaw = this.#flaws[numbers[at + FileColumn.FLAW]!]!;
    flaw.count++;
    flaw.packet = Math.min(flaw.packet, numbers[at + FIRST]!);
  }

  /** The places where a name could not be seen. */
  hiddenNames(): HiddenNames {
    return Object.assign(new HiddenNames(), {
      cutCount: this.#sums[Hidden.CUT_NAMES],
      hasMidstream: this.#sums[Hidden.MIDSTREAM]! > 0,
      unknownVersionCount: this.#sums[Hidden.UNKNOWN_VERSION],
      differingCount: this.#sums[Hidden.DIFFERING_BYTES],
    });
  }

  /** Where the requests or files that are listed are less than the capture has. */
  warnings(): Warning[] {
    const [unasked, ambiguous, evicted] = [Hidden.UNASKED_REPLIES, Hidden.AMBIGUOUS_REPLIES, Hidden.EVICTED_REPLIES]
      .map((column) => this.#sums[column]!)
      .map((count) => count > 0 && (count === 1 ? "1 reply" : `${formatCount(count)} replies`));
    const [, inflated, damaged, undecoded] = this.#flaws.map(({ count, packet }) =>
      count > 0 && `${plural(count, "file")} (${count > 1 ? "the first " : ""}in packet ${packet})`
    );
    return [
      unasked &&
      `${unasked} of HTTP followed bytes that cannot be read as a request, which therefore have no row; ` +
        "`stream` shows them",
      ambiguous && `Missing packets leave it open which request is answered by ${ambiguous} of HTTP, ` +
        "so those requests have no status; `stream` shows what was captured",
      evicted && `So many requests waited at once (at most ${formatCount(WAITING.most)} can in one conversation) ` +
        `that the oldest are listed as unanswered, though ${evicted} came for them`,
      inflated &&
      `${inflated} inflated past ${INFLATION.bytes / 2 ** 20} MiB and ${INFLATION.ratio} ` +
        "times the size that was sent, and so counts as cut there; `stream --raw` gives what was sent",
      damaged && `The compressed data of ${damaged} is damaged, so what comes before that counts as incomplete`,
      undecoded && `The Content-Encoding of ${undecoded} is unknown or untrue, so the bytes count as they were sent`,
    ].filter((message) => typeof message === "string").map((message) => ({ code: "NOT_EXAMINED", message }));
  }

  /** What to tell a user who has found no request. `isBrief` is as for files. */
  requestHints(isBrief = false): string[] {
    const hidden = this.hiddenNames();
    hidden.hasMidstream &&= !isBrief;
    return [...hidden.hints(), ...this.#http2Hint()];
  }

  /** What to tell a user who has found no file. With `isBrief`, what nearly every capture has goes without saying. */
  fileHints(isBrief = false, { needsParts = true } = {}): string[] {
    const incomplete = this.#incompleteCount, multipart = needsParts ? this.#multipartCount : 0;
    const unread = isBrief ? 0 : this.#sums[Hidden.UNREAD]!;
    const late = isBrief ? 0 : this.#sums[Hidden.LATE_STARTS]!;
    return [
      incomplete > 0 && `${plural(incomplete, "incomplete file")} could not be judged; \`files\` lists them`,
      multipart > 0 &&
      `The parts of ${plural(multipart, "multipart file")}, as forms upload them, have no type or hash of their own`,
      ...this.gapHint(),
      late > 0 && `${plural(late, "connection")} began before the capture did, perhaps in the middle of a file`,
      unread > 0 &&
      `What went over ${plural(unread, "connection")} is encrypted with TLS or QUIC, or in another protocol than HTTP`,
      ...this.#http2Hint(),
    ].filter((hint) => hint !== false);
  }

  /** Where a file may lack even its row. */
  gapHint(): string[] {
    const count = this.#sums[Hidden.HTTP_GAPS]!;
    return count > 0 ? [`Bytes are missing from ${plural(count, "connection")}, and may have held a file of HTTP`] : [];
  }

  #http2Hint(): string[] {
    const count = this.#sums[Hidden.HTTP2]!;
    return count > 0 ? [`HTTP/2, which ${plural(count, "connection")} used, is left to tshark`] : [];
  }
}
