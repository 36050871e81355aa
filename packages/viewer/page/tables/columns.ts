import type { TableRow } from "../../protocol.ts";
import { count, duration, size, timeText } from "../text.ts";

/** One column of a table. */
export interface Column {
  readonly title: string;
  /** The library's name for its order, if it has one. Figures sort largest first. */
  readonly sort?: string;
  readonly isFigure?: boolean;
  /** Whether it sorts largest first although it is no figure. */
  readonly descends?: boolean;
  text(row: TableRow, local: boolean): string;
  isTrouble?(row: TableRow): boolean;
  /** The figure that is drawn as a bar too. */
  weight?(row: TableRow): number;
}

/** One kind of table. */
export interface TableKind {
  /** What a row is. */
  readonly noun: string;
  readonly usualSort: string;
  readonly columns: readonly Column[];
}

function name(title: string, at: number, sort?: string): Column {
  return { title, sort, text: ({ names }) => names[at]! };
}

function figure(title: string, at: number, sort?: string, format = count): Column {
  return { title, sort, isFigure: true, text: ({ figures }) => figures[at] === null ? "" : format(figures[at]!) };
}

/** A figure that should be 0, and is left blank if it is. */
function fault(title: string, at: number, sort: string, format = count): Column {
  return { ...figure(title, at, sort, (it) => it ? format(it) : ""), isTrouble: ({ figures }) => figures[at]! > 0 };
}

function weighed(column: Column, at: number): Column {
  return { ...column, weight: ({ figures }) => figures[at]! };
}

function firstSeen(sort: string): Column {
  return {
    title: "First seen",
    sort,
    text: ({ timeNs }, local) => timeText(timeNs ?? null, local).replace(/\d{6}$/, ""),
  };
}

export const TABLES = {
  connections: {
    noun: "TCP connection",
    usualSort: "earliest",
    columns: [
      ...[name("Client", 0), name("Server", 1), name("Name", 2), firstSeen("earliest")],
      ...[
        figure("Packets", 0, "packets"),
        figure("Data", 1, "bytes", size),
        figure("Handshake", 2, "handshake", duration),
      ],
      ...[fault("Resent", 3, "resent"), fault("Missing", 4, "missing", size), fault("Zero win.", 5, "zero-windows")],
      { ...name("End", 3, "end"), descends: true, isTrouble: ({ names }: TableRow) => names[3] === "reset" },
    ],
  },
  names: {
    noun: "name",
    usualSort: "count",
    columns: [name("Name", 0, "name"), name("Seen in", 1), firstSeen("first"), weighed(figure("Count", 0, "count"), 0)],
  },
  conversations: {
    noun: "flow",
    usualSort: "bytes",
    columns: [
      ...[name("Source", 0), name("Destination", 1), name("Protocol", 2)],
      ...[figure("Packets", 0, "packets"), weighed(figure("Bytes", 1, "bytes", size), 1)],
    ],
  },
  endpoints: {
    noun: "endpoint",
    usualSort: "bytes",
    columns: [
      ...[name("Address", 0, "address"), figure("Packets sent", 0), figure("Bytes sent", 1, "sent", size)],
      ...[figure("Packets received", 2), figure("Bytes received", 3, "received", size)],
      {
        ...{ title: "Bytes", sort: "bytes", isFigure: true },
        text: ({ figures }: TableRow) => size(figures[1]! + figures[3]!),
        weight: ({ figures }: TableRow) => figures[1]! + figures[3]!,
      },
    ],
  },
} as const satisfies Record<string, TableKind>;
