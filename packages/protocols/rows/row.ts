/**
 * What following conversations finds is told in _rows_: of a conversation, a request, a file, or a message with names.
 * Every table and selection is made from those, whether they come from the packets or from the stored tables, and so
 * the two cannot disagree.
 *
 * A row is some doubles and some texts. It begins as a flow's record does, with a key whose source is the client. The
 * places of its columns are part of the stored format.
 */
import { addressWords, Key, reverse } from "@capseek/dissect";
import { EARLIEST, FIRST, keyAt, LATEST } from "@capseek/flows/internal";
import { Records, type RecordSink } from "@capseek/tables";

/** The packet that a row begins in, and that packet's time or else the span of its conversation. */
export { EARLIEST, FIRST, LATEST };

/** The ID of its conversation, how many packets after its first it ends, and its `Partial`. */
export const ID = 12, REACH = 13, PARTIAL = 14;

/** What has been deleted since a row was stored: the first packets of its conversation, and perhaps its own first too. */
export const Partial = { NO: 0, CONVERSATION: 1, ITSELF: 2 } as const;

/** The shape of one kind of rows. */
export interface RowKind {
  /** What it is stored under. */
  readonly number: number;
  readonly width: number;
  readonly textCount: number;
  /** Whether it has a `LATEST`. */
  readonly hasSpan?: boolean;
  /** The texts that it is looked up by. Each may be several, on lines of their own. */
  readonly terms: readonly number[];
  /** From this column on, a stored segment has the sums of its rows. */
  readonly summedFrom?: number;
}

/** A window onto one row. A listener may use it only during its call. */
export class Row {
  readonly kind: RowKind;
  readonly records: Records;
  at = 0;
  /** A text that a row lacks is empty. */
  texts: readonly (string | null | undefined)[] = [];

  constructor(kind: RowKind, records: Records = new Records({ width: kind.width }, 1)) {
    this.kind = kind;
    this.records = records;
  }

  /** It is valid until that of another row is asked for. */
  get key(): Int32Array {
    return keyAt(this.records, this.at);
  }

  get(column: number): number {
    return this.records.numbers[this.at + column]!;
  }

  text(field: number): string {
    return this.texts[field] ?? "";
  }

  /** A text that is a list. */
  lines(field: number): string[] {
    const text = this.text(field);
    return text === "" ? [] : text.includes("\n") ? text.split("\n") : [text];
  }

  /** Sets its key to a conversation's, with one side as the source. */
  setKey(key: Int32Array, side: number): void {
    const { words } = this.records, length = addressWords(key);
    words[Key.KIND] = key[Key.KIND]!;
    words[Key.PORTS] = key[Key.PORTS]!;
    for (let word = 0; word < 4; word++) {
      words[Key.SOURCE + word] = word < length ? key[Key.SOURCE + word]! : 0;
      words[Key.DESTINATION + word] = word < length ? key[Key.DESTINATION + word]! : 0;
    }
    if (side === 1) reverse(words);
  }

  /** Adds it to a table, by way of a record that gets its first columns, and its texts on lines of their own. */
  addTo(sink: RecordSink, record: Records): void {
    if (sink.addWithoutText?.(this.records, this.at)) return;
    const { words } = this.records, start = 2 * this.at;
    for (let word = 0; word < 2 * record.layout.width; word++) record.words[word] = words[start + word]!;
    let text = this.text(0);
    for (let field = 1; field < this.kind.textCount; field++) text += `\n${this.text(field)}`;
    record.setText(text);
    sink.add(record, 0);
  }
}
