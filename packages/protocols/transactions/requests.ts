/**
 * The table of requests.
 *
 * @module
 */
import { InvalidSelection, splitList } from "@capseek/codec";
import { Key, reverse } from "@capseek/dissect";
import type { Capture, Reader, Selection } from "@capseek/reader";
import {
  byNumber,
  type Heading,
  listTable,
  Records,
  type RecordSink,
  type Table,
  type TableQuery,
  TIME_BASE,
} from "@capseek/tables";
import { LONGEST_TARGET } from "../analyzers/http.ts";
import type { Indicators } from "../indicators/indicators.ts";
import { TransactionFollower } from "./follower.ts";
import {
  byPlace,
  conversationWith,
  ENDS_COLUMNS,
  ENDS_HEADINGS,
  endsAt,
  NUMBER,
  REQUEST_ORDERS,
  REQUEST_WIDTH,
  type RequestEnds,
  setRequest,
  urlText,
} from "./request_record.ts";
import { RowMatcher } from "./row_matcher.ts";
import { RowSelection } from "./row_selection.ts";
import type { Reply, Request } from "./transaction.ts";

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

const KIND = REQUEST_WIDTH, REPLY = REQUEST_WIDTH + 1, WAIT = REQUEST_WIDTH + 2, FAILED = REQUEST_WIDTH + 3;
const KINDS: readonly Transaction["kind"][] = ["dns", "http", "tls", "quic"];

/** Stands for a wait that is not known, and sorts as the shortest. */
const NO_WAIT = -Number.MAX_VALUE;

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
  },
  filters: {
    kind: { flag: "--kind <kinds>", help: "only these of dns, http, tls and quic" },
    failed: { flag: "--failed", help: "only those whose reply is an error, or that had none" },
  },
  acrossFiles: "a request whose reply is in the next file counts as unanswered",
  // A byte that is not UTF-8 takes two, and the other texts together take less than the target.
  layout: { width: FAILED + 1, textBytes: 3 * LONGEST_TARGET, usualTextBytes: 200 },
  orders: { ...REQUEST_ORDERS, wait: { compare: byNumber(WAIT), descends: true } },
  tiebreak: byPlace,
  collect,
  rowAt(records, at) {
    const { numbers } = records, kind = KINDS[numbers[at + KIND]!]!;
    const [name, method, target, status, userAgent, ja4, ...answers] = records.textAt(at).split("\n");
    const { timeNs, client, clientPort, server, serverPort } = endsAt(records, at);
    return {
      number: numbers[at + NUMBER]!,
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
      replyPacket: numbers[at + REPLY] || null,
      waitNs: numbers[at + WAIT] === NO_WAIT ? null : BigInt(numbers[at + WAIT]!),
      answers: kind === "dns" ? answers : null,
      userAgent: userAgent || null,
      ja4: ja4 || null,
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
  const kinds = typed === undefined ? KINDS : [typed].flat().flatMap((text) => splitList(String(text).toLowerCase()));
  const wrong = kinds.find((kind) => !KINDS.includes(kind as Transaction["kind"]));
  if (wrong === undefined) return kinds;
  throw new InvalidSelection(`Cannot use "${wrong}" as a kind of request: expected ${KINDS.join(", ")}`);
}

function fill(record: Records, key: Int32Array, request: Request, reply: Reply | undefined, isFailed: boolean): void {
  const { numbers } = record, { first, last, ordinal, name, method, target, userAgent, ja4 } = request;
  setRequest(record, key, first, ordinal, [
    name,
    method,
    target,
    reply?.status,
    userAgent,
    ja4,
    ...reply?.answers ?? [],
  ]);
  const high = reply?.first.high ?? null;
  numbers[KIND] = KINDS.indexOf(request.kind);
  numbers[REPLY] = reply?.first.packet ?? 0;
  numbers[WAIT] = high === null || last.high === null
    ? NO_WAIT
    : (high - last.high) * TIME_BASE + reply!.first.low - last.low;
  numbers[FAILED] = +isFailed;
}

const idOf = ({ first, ordinal }: Pick<Request, "first" | "ordinal">): string => `${first.packet} ${ordinal}`;

/** For each list of indicators, the requests that have a file with one of its hashes. */
async function requestsOfFiles(
  selection: RowSelection,
  { indicators, hashes }: RowMatcher,
): Promise<{ found: Map<Indicators, Set<string>>; hints: string[] }> {
  const found = new Map(indicators.map((list) => [list, new Set<string>()]));
  const follower = new TransactionFollower({
    files: {
      hashes,
      file({ body: { request }, hashes }) {
        for (const [list, ids] of found) if (request && list.ofFile(hashes).length > 0) ids.add(idOf(request));
      },
    },
  });
  if (hashes.length > 0) await selection.follow(follower);
  return { found, hints: follower.hints(true) };
}

async function collect(
  reader: Reader,
  query: TableQuery & Pick<RequestQuery, "kind" | "failed">,
  records: RecordSink,
): Promise<void> {
  const kinds = kindsOf(query.kind), matcher = new RowMatcher(query, reader);
  await using selection = await RowSelection.open(reader, matcher.rest, matcher.hashes.length > 0);
  const withFiles = await requestsOfFiles(selection, matcher);
  const record = new Records(REQUESTS.layout, 1), key = new Int32Array(Key.WORDS);
  let hasRow = false, unknownCount = 0;
  const follower = new TransactionFollower({
    request(conversation, request, reply, isFailed) {
      if (!kinds.includes(request.kind) || !selection.has(conversation, request.first)) return;
      for (let word = 0; word < Key.WORDS; word++) key[word] = conversation.key[word]!;
      if (request.side === 1) reverse(key);
      const hasFile = (list: Indicators): boolean => withFiles.found.get(list)!.has(idOf(request));
      if (matcher.hasConditions && !matcher.has({ ...request, key, answers: reply?.answers }, hasFile)) return;
      unknownCount += +(!reply && !isFailed);
      if (query.failed && !isFailed) return;
      fill(record, key, request, reply, isFailed);
      records.add(record, 0);
      hasRow = true;
    },
  });
  await selection.follow(follower);
  if (hasRow) return;
  const unknown = unknownCount > 0 ? [`The capture may lack the replies to ${unknownCount} of the requests`] : [];
  const ofUrls = matcher.indicators.flatMap((list) => list.hints());
  selection.explainNone("No such request was seen", [
    ...unknown,
    ...ofUrls,
    ...withFiles.hints,
    ...follower.hints(false),
  ]);
}

/**
 * The questions of DNS, the requests of HTTP/1, and the hellos of TLS and QUIC, each with its reply.
 *
 * @example Usage
 * ```ts
 * import { open, requests } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for await (const { number, name, status } of requests(capture, { failed: true })) console.log(number, name, status);
 * ```
 */
export function requests(capture: Capture<unknown>, query: RequestQuery = {}): AsyncGenerator<Transaction, void> {
  return listTable(capture, REQUESTS, query);
}
