import type { PacketSet, Reader } from "@capseek/reader";
import { CONVERSATION_ROW } from "../rows/conversation_row.ts";
import { MESSAGE_ROW } from "../rows/message_row.ts";
import { FILE_ROW, FileColumn, REQUEST_ROW } from "../rows/request_rows.ts";
import { ID, type Row } from "../rows/row.ts";
import { RowWindow } from "../rows/time_window.ts";
import { Unseen } from "../rows/unseen.ts";
import type { SegmentTests, Wanted } from "../rows/wanted.ts";
import type { StoredRows } from "./stored_rows.ts";
import type { StoredSegment } from "./stored_segment.ts";

/** Which stored rows a selection has. */
export interface Choice {
  /** Their conversations. Without this, all. */
  readonly ids?: PacketSet;
  /** Where its requests, files and messages begin. */
  readonly window?: RowWindow;
  /** False only if a segment has none of them. */
  mayBeIn?(segment: SegmentTests): boolean;
}

/** Gives listeners the stored rows of some conversations, in an order that a pass through the packets might have. */
export class ChosenRows {
  readonly #rows: StoredRows;
  readonly #reader: Reader;
  readonly #signal: AbortSignal | undefined;
  readonly #choice: Choice;
  readonly #window: RowWindow;

  constructor(rows: StoredRows, { reader, signal }: { reader: Reader; signal?: AbortSignal }, choice: Choice) {
    this.#rows = rows;
    this.#reader = reader;
    this.#signal = signal;
    this.#choice = choice;
    this.#window = choice.window ?? new RowWindow();
  }

  async read(wanted: Wanted): Promise<Unseen> {
    const unseen = new Unseen(), mayHave = (it: StoredSegment): boolean => this.#mayHave(it) && mayUse(wanted, it);
    for (const [kind, listener] of [[MESSAGE_ROW, wanted.message], [REQUEST_ROW, wanted.request]] as const) {
      if (listener) await this.#rows.visit(kind, mayHave, (row) => this.#has(row) && listener(row));
    }
    if (wanted.file) await this.#readFiles(wanted, unseen);
    await this.#readConversations(wanted, unseen);
    return unseen;
  }

  #mayHave(segment: StoredSegment): boolean {
    const { ids, mayBeIn } = this.#choice;
    return (!ids || segment.mayHaveAny(ids)) && mayBeIn?.(segment) !== false &&
      (segment.kind === CONVERSATION_ROW || segment.mayOverlap(this.#window));
  }

  #has(row: Row): boolean {
    return this.#choice.ids?.has(row.get(ID)) !== false && this.#window.has(row);
  }

  /** A segment's sums, if they are those of the rows that are chosen. */
  #sumsOf(segment: StoredSegment): Float64Array | undefined {
    return this.#choice.ids || this.#window.isGiven ? undefined : this.#rows.sumsOf(segment);
  }

  async #readConversations(wanted: Wanted, unseen: Unseen): Promise<void> {
    const { conversation } = wanted, { ids } = this.#choice;
    const mustRead = (segment: StoredSegment): boolean => {
      if (!this.#mayHave(segment)) return false;
      const sums = conversation && mayUse(wanted, segment) ? undefined : this.#sumsOf(segment);
      if (sums) unseen.addConversations(sums, 0);
      return !sums;
    };
    await this.#rows.visit(CONVERSATION_ROW, mustRead, (row) => {
      if (ids?.has(row.get(ID)) === false) return;
      unseen.addConversations(row.records.numbers, row.at);
      conversation?.(row);
    });
  }

  async #readFiles(wanted: Wanted, unseen: Unseen): Promise<void> {
    const { file, wantsFile, content = { hashes: [] }, hashLists = [] } = wanted, signal = this.#signal;
    const isWanted = (row: Row): boolean => this.#has(row) && wantsFile?.(row) !== false;
    const lists = hashLists.filter(({ needsAliases }) => needsAliases);
    const { Rereading } = lists.length > 0 || content.folder ? await import("./rereading.ts") : {};
    if (lists.length > 0) {
      const all = new Rereading!();
      await this.#rows.visit(FILE_ROW, (segment) => this.#mayHave(segment), (row) => isWanted(row) && all.add(row));
      const hashing = { content: { hashes: content.hashes }, signal };
      await all.run(this.#reader, hashing, (hashes) => lists.forEach((list) => list.addAliases(hashes)));
    }
    const saved = content.folder && new Rereading!();
    const mustRead = (segment: StoredSegment): boolean => {
      if (!this.#mayHave(segment)) return false;
      if (mayUse(wanted, segment)) return true;
      if (wantsFile) return false;
      const sums = this.#sumsOf(segment);
      if (!sums || sums[FileColumn.FLAW]! > 0) return true;
      unseen.addFiles(sums, 0);
      return false;
    };
    await this.#rows.visit(FILE_ROW, mustRead, (row) => {
      if (!isWanted(row)) return;
      unseen.addFiles(row.records.numbers, row.at);
      if (file!(row)) saved?.add(row);
    });
    await saved?.run(this.#reader, { content: { hashes: [], folder: content.folder }, signal });
  }
}

function mayUse({ mayBeIn }: Wanted, segment: StoredSegment): boolean {
  return mayBeIn?.(segment) !== false;
}
