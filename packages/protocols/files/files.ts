/**
 * The table of the files that were sent over HTTP.
 *
 * @module
 */
import { InvalidSelection, splitList } from "@capseek/codec";
import type { Capture, Reader, Selection } from "@capseek/reader";
import {
  byNumber,
  type Heading,
  listTable,
  Records,
  type RecordSink,
  type Table,
  type TableQuery,
} from "@capseek/tables";
import { LONGEST_TARGET } from "../analyzers/http.ts";
import { hasHashes, RowMatcher } from "../rows/matcher.ts";
import { FILE_ROW, FileColumn, FileText, hashesOf, ORDINAL } from "../rows/request_rows.ts";
import { FIRST, PARTIAL, Partial } from "../rows/row.ts";
import { RowSelection } from "../rows/selection.ts";
import {
  byPlace,
  conversationWith,
  ENDS_COLUMNS,
  ENDS_HEADINGS,
  endsAt,
  REQUEST_ORDERS,
  type RequestEnds,
  urlText,
} from "../transactions/request_record.ts";
import { FileFolder } from "./file_folder.ts";

export { FileFolder };

/** A body of HTTP that is not empty, without its transfer and content encodings. */
export interface SentFile extends RequestEnds {
  /** The packet in which its request begins, or if the capture lacks that, its reply. `timeNs` is this one's. */
  readonly number: number;
  /** Its request's `number`; `null` if the capture lacks that. */
  readonly request: number | null;
  /** Who sent it. */
  readonly side: "client" | "server";
  /** Its request's host. */
  readonly name: string | null;
  /** Its request's target. */
  readonly target: string | null;
  /** What its Content-Disposition calls it. */
  readonly filename: string | null;
  /** Its Content-Type, in lower case and without parameters. */
  readonly declaredType: string | null;
  /** The usual extension for its content, such as "exe"; `null` if that tells none. */
  readonly type: string | null;
  /** Its bytes, or of an incomplete file those that could be read. */
  readonly size: number;
  /** In hexadecimal; `null` if it is incomplete. */
  readonly sha256: string | null;
  /** False if it has a gap, a cut end, damaged compression, or only a range of its bytes. */
  readonly isComplete: boolean;
  /** Whether it comes from stored tables, and the first packets of its conversation have been deleted since. */
  readonly isPartial: boolean;
}

/** Which files to list, and in what order. A selection takes them as it takes their requests. */
export interface FileQuery extends Selection {
  /** Only files of these real types, such as "exe". In text, a comma means any. */
  readonly type?: string | readonly string[];
  /** A folder in which each complete file is saved under its SHA-256, by the time that it is listed. */
  readonly saveTo?: string;
  /** By default "number". "size" sorts largest first. */
  readonly sort?: "number" | "time" | "name" | "size";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many files. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

type Query = TableQuery & Pick<FileQuery, "type"> & { readonly folder?: FileFolder };

const { HAS_REQUEST, SIZE, INCOMPLETE } = FileColumn;

const CONTENT: Heading<SentFile>[] = [
  { title: "From", key: "side" },
  { title: "Type", key: "type" },
  { title: "Size", key: "size", sort: "size" },
  { title: "SHA-256", key: "sha256", value: (it) => it.sha256 ?? "incomplete", isFault: (it) => !it.isComplete },
];
const URL_AND_NAME: Heading<SentFile> = {
  title: "URL",
  key: "name",
  value: (it) => (urlText(it) || "(no request)") + (it.filename === null ? "" : ` as ${it.filename}`),
  sort: "name",
};

export const FILES: Table<SentFile> = {
  name: "files",
  noun: "file",
  columns: {
    number: "integer",
    ...ENDS_COLUMNS,
    request: "integer",
    side: "text",
    name: "text",
    target: "text",
    filename: "text",
    declaredType: "text",
    type: "text",
    size: "bytes",
    sha256: "text",
    isComplete: "flag",
    isPartial: "flag",
  },
  filters: { type: { flag: "--type <types>", help: "only files of these real types, such as exe,elf,zip" } },
  acrossFiles: "a body that spans files is incomplete",
  layout: { width: FILE_ROW.width, textBytes: 3 * LONGEST_TARGET, usualTextBytes: 200 },
  orders: { ...REQUEST_ORDERS, size: { compare: byNumber(SIZE), descends: true } },
  tiebreak: byPlace,
  collect,
  rowAt(records, at, { folder }: Query) {
    const { numbers } = records, number = numbers[at + FIRST]!;
    const [name, target, filename, declaredType, type, sha256] = records.textAt(at).split("\n");
    const { timeNs, client, clientPort, server, serverPort } = endsAt(records, at);
    folder?.keep(sha256 || null);
    return {
      number,
      timeNs,
      client,
      clientPort,
      server,
      serverPort,
      request: numbers[at + HAS_REQUEST] && numbers[at + PARTIAL] !== Partial.ITSELF ? number : null,
      side: numbers[at + ORDINAL]! % 2 === 1 ? "server" : "client",
      name: name || null,
      target: target || null,
      filename: filename || null,
      declaredType: declaredType || null,
      type: type || null,
      size: numbers[at + SIZE]!,
      sha256: sha256 || null,
      isComplete: numbers[at + INCOMPLETE] === 0,
      isPartial: numbers[at + PARTIAL]! > 0,
    };
  },
  selectionOf: conversationWith,
  command: {
    headings: [{ title: "Request", key: "number" }, ...ENDS_HEADINGS.slice(0, 2), ...CONTENT, URL_AND_NAME],
    sortHelp: "size sorts largest first",
    help: `
Type is what the content shows, whatever the server calls it. A file with a gap, a cut end or only a range of its bytes
is incomplete: it has no hash, and is not saved. A selection takes files as it takes their requests.`,
    examples: [
      "capseek files huge.pcapng --sort size --count 10",
      "capseek files huge.pcapng --type exe,elf -o programs/",
      "capseek files huge.pcapng --packets 47 --json",
    ],
  },
  page: { defaultOrder: "time", headings: [URL_AND_NAME, ...ENDS_HEADINGS.slice(0, 2), ...CONTENT] },
};

function typesOf(typed: string | readonly string[]): string[] {
  const types = [typed].flat().flatMap((text) => splitList(String(text).toLowerCase())).map((type) =>
    type.replace(/^\./, "")
  );
  const wrong = types.find((type) => !/^[a-z\d][\w.-]*$/.test(type));
  if (wrong === undefined) return types;
  throw new InvalidSelection(`Cannot use "${wrong}" as a type of file: expected an extension, such as exe`);
}

async function collect(reader: Reader, query: Query, records: RecordSink): Promise<void> {
  const { folder, usedKeys = ["type", "sha256"] } = query, matcher = new RowMatcher(query, reader);
  const types = query.type === undefined ? undefined : typesOf(query.type);
  await using selection = await RowSelection.open(reader, matcher.rest, "requests");
  const record = new Records(FILES.layout, 1), seenTypes = new Set<string>();
  let hasRow = false;
  const unseen = await selection.read({
    content: {
      hashes: [...new Set([...usedKeys.includes("sha256") ? ["sha256" as const] : [], ...matcher.hashes])],
      readsType: types !== undefined || usedKeys.includes("type"),
      folder,
    },
    hashLists: matcher.indicators,
    wantsFile: matcher.needsEveryFile ? undefined : (row) => matcher.has(row, (_, list) => hasHashes(list)),
    // A file that lacks the hashes still counts among the types that were seen, and among those that are incomplete.
    mayBeIn: (segment) => matcher.mayBeIn(segment, (list) => hasHashes(list) && (!!types || !matcher.needsEveryFile)),
    file(row, facts) {
      if (types) seenTypes.add(row.text(FileText.TYPE));
      if (types && !types.includes(row.text(FileText.TYPE).toLowerCase())) return false;
      if (!matcher.has(row, (_, list) => list.ofFile(hashesOf(row, facts)).length > 0)) return false;
      selection.list(row, records, record);
      return hasRow = true;
    },
  });
  const others = types && seenTypes.size > 0
    ? [`The types that were seen are: ${[...seenTypes].map((it) => it || "unknown").sort().join(", ")}`]
    : [];
  if (!hasRow) selection.explainNone("No such file was seen", [...others, ...unseen.fileHints()]);
  else if (matcher.needsEveryFile) selection.explainNone("The list may lack some", unseen.gapHint());
}

/** The bodies of HTTP/1 in both directions, decoded. */
export async function* files(
  capture: Capture<unknown>,
  { saveTo, ...query }: FileQuery = {},
): AsyncGenerator<SentFile, void> {
  const folder = saveTo === undefined ? undefined : new FileFolder(saveTo);
  try {
    yield* listTable(capture, FILES, query, { folder });
  } finally {
    folder?.close();
  }
}
