/**
 * The table of requests.
 *
 * @module
 */
import { InvalidSelection, splitList } from "@capseek/codec";
import { type Capture, PacketSet, type Reader, type Selection } from "@capseek/reader";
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
import type { Indicators } from "../indicators/indicators.ts";
import { hasHashes, RowMatcher } from "../rows/matcher.ts";
import { hashesOf, NO_WAIT, ORDINAL, REQUEST_KINDS, REQUEST_ROW, RequestColumn } from "../rows/request_rows.ts";
import { counts } from "../rows/message_row.ts";
import { FIRST, ID, PARTIAL, type Row } from "../rows/row.ts";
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
} from "./request_record.ts";

/** A question of DNS, a request of HTTP/1, or a hello of TLS or QUIC, with its reply. A text that was cut ends in "…". */
export interface Transaction extends RequestEnds {
  /** The packet in which the request begins. */
  readonly number: number;
  /** Its protocol. */
  readonly kind: "dns" | "http" | "tls" | "quic";
  /** The question, the host or the server name, spelled as `names` does; `null` if it has none. */
  readonly name: string | null;
  /** HTTP's method, or the type of record that DNS asks for. */
  readonly method: string | null;
  /** HTTP's target, as it was sent. */
  readonly target: string | null;
  /** Such as "NXDOMAIN", "404", "TLS 1.3" or "handshake_failure"; `null` without a reply. */
  readonly status: string | null;
  /** Whether the reply is an error, or none came and no gap in the capture can hide one. */
  readonly isFailed: boolean;
  /** The packet in which the final reply begins. */
  readonly replyPacket: number | null;
  /** From the request's last packet to that one. */
  readonly waitNs: bigint | null;
  /** For DNS, the addresses and aliases in the answer, in order. */
  readonly answers: readonly string[] | null;
  /** For HTTP, the User-Agent. */
  readonly userAgent: string | null;
  /** For a hello that was captured whole, the client's JA4. */
  readonly ja4: string | null;
  /** Whether it comes from stored tables, and the first packets of its conversation have been deleted since. */
  readonly isPartial: boolean;
}

/**
 * Which requests to list, and in what order. A time window takes those that begin in it, and `name` and `indicator` those
 * that match themselves. Any other condition takes those of the conversations in which it selects a packet.
 */
export interface RequestQuery extends Selection {
  /** Only these of "dns", "http", "tls" and "quic". In text, a comma means any. */
  readonly kind?: string | readonly string[];
  /** Only those that have failed. */
  readonly failed?: boolean;
  /** By default "number". "wait" sorts longest first. */
  readonly sort?: "number" | "time" | "name" | "wait";
  /** Turn the order round. */
  readonly reverse?: boolean;
  /** Stop after this many requests. */
  readonly limit?: number;
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

const { KIND, REPLY, WAIT, FAILED } = RequestColumn;

function requestText(it: Transaction): string {
  const answers = it.answers?.length ? `> ${it.answers.join(" ")}` : null;
  return [it.method, urlText(it), answers, it.ja4].filter(Boolean).join(" ");
}

const OUTCOME: Heading<Transaction>[] = [
  { title: "Kind", key: "kind" },
  {
    title: "Status",
    key: "status",
    value: (it) => it.status ?? (it.isFailed ? "no reply" : "unknown"),
    isFault: (it) => it.isFailed,
  },
  { title: "Wait", key: "waitNs", sort: "wait" },
];
const REQUEST: Heading<Transaction> = { title: "Request", key: "name", value: requestText, sort: "name" };

export const REQUESTS: Table<Transaction> = {
  name: "requests",
  noun: "request",
  columns: {
    number: "integer",
    ...ENDS_COLUMNS,
    kind: "text",
    name: "text",
    method: "text",
    target: "text",
    status: "text",
    isFailed: "flag",
    replyPacket: "integer",
    waitNs: "duration",
    answers: "list",
    userAgent: "text",
    ja4: "text",
    isPartial: "flag",
  },
  filters: {
    kind: { flag: "--kind <kinds>", help: "only these of dns, http, tls and quic" },
    failed: { flag: "--failed", help: "only those whose reply is an error, or that had none" },
  },
  acrossFiles: "a request whose reply is in the next file counts as unanswered",
  // A byte that is not UTF-8 takes two, and the other texts together take less than the target.
  layout: { width: REQUEST_ROW.width, textBytes: 3 * LONGEST_TARGET, usualTextBytes: 200 },
  orders: { ...REQUEST_ORDERS, wait: { compare: byNumber(WAIT), descends: true } },
  tiebreak: byPlace,
  collect,
  rowAt(records, at) {
    const { numbers } = records, kind = REQUEST_KINDS[numbers[at + KIND]!]!;
    const [name, method, target, status, userAgent, ja4, ...answers] = records.textAt(at).split("\n");
    const number = numbers[at + FIRST]!, replyPacket = number + numbers[at + REPLY]!;
    const { timeNs, client, clientPort, server, serverPort } = endsAt(records, at);
    return {
      number,
      timeNs,
      client,
      clientPort,
      server,
      serverPort,
      kind,
      name: name || null,
      method: method || null,
      target: target || null,
      status: status || null,
      isFailed: numbers[at + FAILED] === 1,
      replyPacket: status && replyPacket > 0 ? replyPacket : null,
      waitNs: numbers[at + WAIT] === NO_WAIT ? null : BigInt(numbers[at + WAIT]!),
      answers: kind === "dns" ? answers.filter(Boolean) : null,
      userAgent: userAgent || null,
      ja4: ja4 || null,
      isPartial: numbers[at + PARTIAL]! > 0,
    };
  },
  selectionOf: conversationWith,
  command: {
    headings: [{ title: "Number", key: "number" }, ...ENDS_HEADINGS, ...OUTCOME, REQUEST],
    sortHelp: "wait sorts longest first",
    help: `
A time window takes the requests that begin in it, and --name and --indicator those that match themselves. Any other
selection takes those of the conversations in which it selects a packet. The status is "unknown" if the capture may lack
the reply.`,
    examples: [
      "capseek requests huge.pcapng --failed",
      "capseek requests huge.pcapng --kind http --sort wait --count 10",
      "capseek requests huge.pcapng --name example.com --json",
    ],
  },
  page: { defaultOrder: "time", headings: [REQUEST, ...ENDS_HEADINGS, ...OUTCOME] },
};

function kindsOf(typed: RequestQuery["kind"]): readonly string[] {
  const kinds = typed === undefined
    ? REQUEST_KINDS
    : [typed].flat().flatMap((text) => splitList(String(text).toLowerCase()));
  const wrong = kinds.find((kind) => !REQUEST_KINDS.includes(kind as Transaction["kind"]));
  if (wrong === undefined) return kinds;
  throw new InvalidSelection(`Cannot use "${wrong}" as a kind of request: expected ${REQUEST_KINDS.join(", ")}`);
}

/** The requests that have a file with a hash of some lists of indicators. */
class RequestsOfFiles {
  /** Their conversations. */
  readonly ids = new PacketSet();
  hints: string[] = [];
  readonly #found = new Map<Indicators, Set<string>>();

  async find(selection: RowSelection, { indicators, hashes }: RowMatcher): Promise<void> {
    const lists = indicators.filter(hasHashes);
    if (lists.length === 0) return;
    for (const list of lists) this.#found.set(list, new Set());
    const unseen = await selection.read({
      content: { hashes },
      hashLists: lists,
      mayBeIn: (segment) => lists.some((list) => list.mayHaveTextIn(segment)),
      file: (row, facts) => {
        for (const list of lists.filter((list) => list.ofFile(hashesOf(row, facts)).length > 0)) {
          this.#found.get(list)!.add(`${row.get(ID)} ${Math.floor(row.get(ORDINAL) / 2)}`);
          this.ids.add(row.get(ID));
        }
      },
    });
    this.hints = unseen.fileHints();
  }

  has(request: Row, list: Indicators): boolean {
    return this.#found.get(list)?.has(`${request.get(ID)} ${request.get(ORDINAL)}`) === true;
  }
}

const OUTSIDE_REQUESTS = "The name is in other messages, such as SOCKS or a reply of DNS whose question is missing: " +
  "`packets --name` shows them";

async function collect(
  reader: Reader,
  query: TableQuery & Pick<RequestQuery, "kind" | "failed">,
  records: RecordSink,
): Promise<void> {
  const kinds = kindsOf(query.kind), isWanted = REQUEST_KINDS.map((kind) => kinds.includes(kind));
  const matcher = new RowMatcher(query, reader), withFiles = new RequestsOfFiles();
  await using selection = await RowSelection.open(reader, matcher.rest, "requests", matcher.hashes.length > 0);
  await withFiles.find(selection, matcher);
  const record = new Records(REQUESTS.layout, 1), hasFile = withFiles.has.bind(withFiles);
  let hasRow = false, hasRequest = false, hasMessage = false, unknownCount = 0;
  const unseen = await selection.read({
    mayBeIn: (segment) => matcher.mayBeIn(segment, () => segment.mayHaveAny(withFiles.ids)),
    message: matcher.hasOnlyNames ? (row) => hasMessage ||= counts(row) && matcher.hasMessage(row) : undefined,
    readsDns: matcher.hasOnlyNames ? "records" : undefined,
    request(row) {
      if (!matcher.has(row, hasFile)) return;
      hasRequest = true;
      if (!isWanted[row.get(KIND)]) return;
      if (row.get(FAILED) === 0) {
        unknownCount += +(row.get(REPLY) === 0);
        if (query.failed) return;
      }
      selection.list(row, records, record);
      hasRow = true;
    },
  });
  if (hasRow) return;
  const unknown = unknownCount > 0 ? [`The capture may lack the replies to ${unknownCount} of the requests`] : [];
  const ofUrls = matcher.indicators.flatMap((list) => list.hints());
  selection.explainNone("No such request was seen", [
    ...unknown,
    ...hasMessage && !hasRequest ? [OUTSIDE_REQUESTS] : [],
    ...ofUrls,
    ...withFiles.hints,
    ...unseen.requestHints(),
  ]);
}

/** The questions of DNS, the requests of HTTP/1, and the hellos of TLS and QUIC, each with its reply. */
export function requests(capture: Capture<unknown>, query: RequestQuery = {}): AsyncGenerator<Transaction, void> {
  return listTable(capture, REQUESTS, query);
}
