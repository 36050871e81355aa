/**
 * A first look at a capture that nobody has seen.
 *
 * @module
 */
import { checkOptions, type JsonRecord, withJson } from "@capseek/codec";
import { endpointText } from "@capseek/codec/text";
import { describeKey } from "@capseek/dissect";
import { EventLoopYielder } from "@capseek/handlers";
import { PACKETS } from "@capseek/flows/internal";
import {
  type Capture,
  type Reader,
  readerOf,
  retryingIfStale,
  SELECTION,
  type Selection,
  selectsBeyond,
  totalsAlong,
} from "@capseek/reader";
import { clearSpan, timeAt, widenSpan } from "@capseek/tables";
import { ConversationText, FRAME_BYTES, hasFailed, Health, isConnection, STATES } from "../rows/conversation_row.ts";
import { FileColumn, FileText, ORDINAL, REQUEST_KINDS, RequestColumn, RequestText } from "../rows/request_rows.ts";
import { EARLIEST, type Row } from "../rows/row.ts";
import { RowSelection } from "../rows/selection.ts";
import { urlText } from "../transactions/request_record.ts";
import { Tallies, type Tally } from "./tallies.ts";

export type { Tally } from "./tallies.ts";

/** What happened in a capture. Each list has its first ten, the largest first. */
export interface Overview {
  /** How many packets it has; with a selection, how many its conversations have. */
  readonly packetCount: number;
  /** The time of the earliest of those, in nanoseconds since 1970; `null` if none has a time. */
  readonly earliestNs: bigint | null;
  /** The time of the latest, likewise. */
  readonly latestNs: bigint | null;
  /** What the whole capture says was dropped; `null` if it does not say. */
  readonly droppedPackets: number | null;
  /** How many there are in all. `bytes` are those of the conversations' packets on the wire. */
  readonly counts: Readonly<
    Record<
      | "bytes"
      | "conversations"
      | "connections"
      | "failedConnections"
      | "requests"
      | "failedRequests"
      | "files"
      | "incompleteFiles"
      | "programs",
      number
    >
  >;
  /** Conversations and their bytes by service, such as "tls", or else by protocol, such as "other TCP". */
  readonly services: readonly Tally[];
  /** Conversations and their bytes by address. */
  readonly talkers: readonly Tally[];
  /** Requests by name. */
  readonly names: readonly Tally[];
  /** The TCP connections that were never established, by server and state, as in "192.0.2.1:22 refused". */
  readonly failedConnections: readonly Tally[];
  /** By kind and status, as in "dns NXDOMAIN" and "http no reply". */
  readonly failedRequests: readonly Tally[];
  /** The clients with 20 or more failed connections, as a port scan has. */
  readonly failingClients: readonly Tally[];
  /** The domains with 50 or more distinct names below them in DNS, as a tunnel has. */
  readonly crowdedDomains: readonly Tally[];
  /** The programs that were downloaded, by their real type and URL, as in "exe example.com/logo.png". */
  readonly programs: readonly Tally[];
  /** What may hide a program, besides encryption, in sentences. */
  readonly caveats: readonly string[];
  /** Its fields for `JSON.stringify`, as `capseek summary --json` prints them. */
  toJSON(): JsonRecord;
}

/** What to sum up: the conversations in which a packet is selected, and their requests in the time window. */
export interface OverviewQuery extends Selection {
  /** Stops the work, which then throws the signal's reason. */
  readonly signal?: AbortSignal;
}

const LISTED = 10;
const [MANY_FAILURES, MANY_NAMES] = [20, 50];
const LONGEST_URL = 512;

/** The types of files that can be run or installed. */
const PROGRAMS = new Set([
  "exe",
  "elf",
  "macho",
  "jar",
  "class",
  "apk",
  "deb",
  "rpm",
  "dmg",
  "cab",
  "lnk",
  "sh",
  "py",
  "pl",
  "rb",
]);

const LISTS = [
  "services",
  "talkers",
  "names",
  "questions",
  "failedConnections",
  "failedRequests",
  "failingClients",
  "programs",
] as const;

/** Adds up what a pass finds. */
class Counter {
  readonly tallies = new Tallies(LISTS);
  readonly counts = {
    bytes: 0,
    conversations: 0,
    connections: 0,
    failedConnections: 0,
    requests: 0,
    failedRequests: 0,
    files: 0,
    incompleteFiles: 0,
    programs: 0,
  };
  packetCount = 0;
  readonly span = new Float64Array(4);

  constructor() {
    clearSpan(this.span, 0);
  }

  addRequest(row: Row): void {
    const { tallies, counts } = this,
      kind = REQUEST_KINDS[row.get(RequestColumn.KIND)],
      name = row.text(RequestText.NAME);
    counts.requests++;
    if (name !== "") tallies.add("names", name);
    if (name !== "" && kind === "dns") tallies.add("questions", name);
    if (row.get(RequestColumn.FAILED) === 0) return;
    counts.failedRequests++;
    tallies.add("failedRequests", `${kind} ${row.text(RequestText.STATUS) || "no reply"}`);
  }

  addFile(row: Row): void {
    const { tallies, counts } = this, type = row.text(FileText.TYPE);
    counts.files++;
    counts.incompleteFiles += row.get(FileColumn.INCOMPLETE);
    // An installer has the format of Office's old documents.
    const isInstaller = type === "cfb" &&
      /\.msi\b/i.test(`${row.text(FileText.TARGET)} ${row.text(FileText.FILENAME)}`);
    if (row.get(ORDINAL) % 2 === 0 || !(PROGRAMS.has(type) || isInstaller)) return;
    counts.programs++;
    const { destination: server, destinationPort } = describeKey(row.key);
    const name = row.text(FileText.NAME) || server, target = row.text(FileText.TARGET) || null;
    const url = urlText({ name, server, serverPort: destinationPort!, target });
    tallies.add("programs", `${type} ${url.slice(0, LONGEST_URL)}`.trimEnd(), row.get(FileColumn.SIZE));
  }

  addConversation(row: Row): void {
    const { tallies, counts } = this, bytes = row.get(FRAME_BYTES);
    const { protocol, source, destination, destinationPort } = describeKey(row.key);
    const other = protocol === "TCP" ? "other TCP" : protocol === "UDP" ? "other UDP" : protocol;
    this.packetCount += row.get(PACKETS);
    widenSpan(this.span, 0, row.records.numbers, row.at + EARLIEST);
    counts.conversations++;
    counts.connections += +isConnection(row);
    counts.bytes += bytes;
    tallies.add("services", row.text(ConversationText.SERVICE) || other, bytes);
    tallies.add("talkers", source, bytes);
    if (destination !== source) tallies.add("talkers", destination, bytes);
    if (!hasFailed(row)) return;
    counts.failedConnections++;
    tallies.add("failedConnections", `${endpointText(destination, destinationPort)} ${STATES[row.get(Health.STATE)]}`);
    tallies.add("failingClients", source);
  }
}

/** Sums a capture up in one pass. */
export async function overview(capture: Capture<unknown>, given: OverviewQuery = {}): Promise<Overview> {
  const query = checkOptions(
    "overview()",
    given,
    { ...SELECTION, signal: true },
    readerOf(capture).context.options.onWarning,
  );
  const reader = await readerOf(capture).current(query.signal);
  return await retryingIfStale(() => sumUp(reader, query));
}

async function sumUp(given: Reader, query: OverviewQuery): Promise<Overview> {
  const { signal } = query, isSelection = selectsBeyond(query), eventLoop = new EventLoopYielder(signal);
  await using selection = await RowSelection.open(given, query, "requests");
  const { reader } = selection, along = isSelection || selection.isStored ? undefined : totalsAlong(reader);
  const counter = new Counter(), domains = new Tallies(["domains"]), { counts, span } = counter;
  const pause = async (): Promise<void> => await eventLoop.yieldIfDue();
  try {
    const unseen = await selection.read({
      request: (row) => counter.addRequest(row),
      file: (row) => counter.addFile(row),
      conversation(row) {
        selection.use(row);
        counter.addConversation(row);
      },
      content: { hashes: [], readsType: true },
      onRun: along?.onRun,
    });
    const totals = await (along?.totals(signal) ?? reader.summarize({ maxListed: 0, allowDamage: true, signal }));
    const { getDomain } = await import("tldts");
    const { questions: _, failingClients, ...lists } = await counter.tallies.top(LISTED, pause, (list, { key }) => {
      // Looking many addresses up, or many services of mDNS, is no tunnel.
      if (list !== "questions" || /\.(arpa|local)$/.test(key)) return;
      const domain = getDomain(key, { allowPrivateDomains: true, extractHostname: false, detectIp: false });
      if (domain !== null && domain !== key) domains.add("domains", domain);
    });
    return withJson({
      packetCount: isSelection ? counter.packetCount : totals.packetCount,
      earliestNs: isSelection ? timeAt(span, 0) : totals.earliestNs,
      latestNs: isSelection ? timeAt(span, 2) : totals.latestNs,
      droppedPackets: totals.dropsRecorded ? totals.droppedPackets : null,
      counts,
      ...lists,
      caveats: unseen.fileHints(true),
      failingClients: failingClients.filter(({ count }) => count >= MANY_FAILURES),
      crowdedDomains: (await domains.top(LISTED, pause)).domains.filter(({ count }) => count >= MANY_NAMES),
    });
  } finally {
    counter.tallies.close();
    domains.close();
  }
}
