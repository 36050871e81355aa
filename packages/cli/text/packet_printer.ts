import type { Packet } from "@capseek/codec";
import type { MadeOutput, SharedOutput } from "@capseek/reader";
import { stdout } from "../terminal.ts";
import { printThreadEntry } from "../workers/entries.ts";
import { csvLine } from "./csv.ts";
import { hexDump } from "./format.ts";
import { type Cells, rowOf, type TimeFormatter } from "./line_buffer.ts";
import { cellsWriter, csvColumns, type PrintJob, recordLine, type Style, titlesOf } from "./packet_rows.ts";
import { Table } from "./table.ts";

/** How many times as long as indexing it takes to print every packet. */
const COSTS = { text: 3, records: 12 };

/** The rows of packets that are no further than this from the first choose the columns' widths together. */
const FIRST_PACKETS = 1024;

/** A packet's cells, and the lines below them. */
interface Row {
  readonly number: number;
  readonly cells: string[];
  readonly dump: string[];
}

/** Prints a listing of packets, some of whose lines other threads may make. */
export abstract class PacketPrinter implements SharedOutput {
  abstract readonly cost: number;
  readonly needsNumbers = true;
  job: PrintJob | undefined;

  get entry(): string {
    return printThreadEntry();
  }

  abstract print(batch: readonly Packet[]): void;

  /** Prints the rows that are held back; with the number of a packet that the walk has passed, only if they are due. */
  abstract release(passed?: number): void;

  write({ parts }: MadeOutput): void {
    for (const part of parts) stdout.bytes(part);
  }
}

/** Prints JSON or CSV. */
export class RecordPrinter extends PacketPrinter {
  readonly cost = COSTS.records;
  readonly #style: Style;
  readonly #lineOf: (packet: Packet) => string;

  constructor(style: Style) {
    super();
    [this.#style, this.#lineOf] = [style, recordLine(style)];
  }

  print(batch: readonly Packet[]): void {
    if (!this.job && this.#style.csv) stdout.line(csvLine(csvColumns(this.#style)));
    this.job ??= { name: "print", id: 1, style: this.#style };
    for (const packet of batch) stdout.line(this.#lineOf(packet));
  }

  release(): void {}
}

/** Prints a table. Its widths do not depend on where batches end, since that differs with the number of threads. */
export class TextPrinter extends PacketPrinter {
  readonly cost: number;
  readonly #style: Style;
  readonly #table: Table;
  readonly #write: (packet: Packet, cells: Cells) => void;
  /** The first rows, until they are printed. */
  #held: Row[] | undefined = [];

  constructor(style: Style, timeText: TimeFormatter) {
    super();
    [this.#style, this.#table, this.#write] = [style, new Table(titlesOf(style)), cellsWriter(style, timeText)];
    this.cost = style.data || this.#table.isFitted ? 0 : COSTS.text;
  }

  print(batch: readonly Packet[]): void {
    const table = this.#table;
    if (table.isFitted) return this.#printTogether(batch.map(this.#rowOf));
    let at = 0;
    for (; at < batch.length && (this.release(batch[at]!.number), this.#held); at++) {
      this.#held.push(this.#rowOf(batch[at]!));
    }
    if (at === batch.length) return;
    const rest = at === 0 ? batch : batch.slice(at);
    if (!this.#style.data && table.printIfFitting(rest, this.#write)) return;
    for (const packet of rest) this.#printTogether([this.#rowOf(packet)]);
  }

  release(passed = Infinity): void {
    const held = this.#held;
    if (!held?.length || Math.abs(passed - held[0]!.number) < FIRST_PACKETS) return;
    this.#held = undefined;
    this.#printTogether(held);
  }

  readonly #rowOf = (packet: Packet): Row => ({
    number: packet.number,
    cells: rowOf(packet, this.#write),
    dump: this.#style.data ? [...hexDump(packet.data)] : [],
  });

  #printTogether(rows: readonly Row[]): void {
    const { right, widths } = this.#table.columns, { job } = this;
    this.#table.print(rows.map(({ cells }) => cells), (at) => rows[at]!.dump.forEach((it) => stdout.line(`    ${it}`)));
    if (this.cost === 0 || job?.columns?.widths.every((width, at) => width === widths[at])) return;
    this.job = { name: "print", id: (job?.id ?? 0) + 1, style: this.#style, columns: { right, widths: [...widths] } };
  }
}
