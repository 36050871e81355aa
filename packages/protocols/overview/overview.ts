/**
 * A first look at a capture that nobody has seen.
 *
 * @module
 */
import { checkOptions, type JsonRecord, withJson } from "@capseek/codec";
import { endpointText } from "@capseek/codec/text";
import { describeKey } from "@capseek/dissect";
import { EventLoopYielder } from "@capseek/handlers";
import { type Capture, readerOf, SELECTION, type Selection, selectsBeyond, totalsAlong } from "@capseek/reader";
import { clearSpan, timeAt, widenSpan } from "@capseek/tables";
import { isCounted } from "../driver.ts";
import { type Conversation, notesOf } from "../notes.ts";
import { type Listeners, TransactionFollower } from "../transactions/follower.ts";
import { urlText } from "../transactions/request_record.ts";
import { RowSelection } from "../transactions/row_selection.ts";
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
const PROGRAMS = [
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
];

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
  readonly #own = new Float64Array(4);

  constructor() {
    clearSpan(this.span, 0);
  }

  listenersFor(selection: RowSelection): Listeners<unknown> {
    const { tallies, counts } = this;
    return {
      probes: true,
      message(conversation, { kind }, _, source) {
        if (!conversation.isTcp && isCounted(source)) notesOf(conversation).service ??= kind;
      },
      request(conversation, { kind, name, first }, reply, isFailed) {
        if (!selection.has(conversation, first)) return;
        counts.requests++;
        counts.failedRequests += +isFailed;
        if (name !== undefined) tallies.add("names", name);
        if (name !== undefined && kind === "dns") tallies.add("questions", name);
        if (isFailed) tallies.add("failedRequests", `${kind} ${reply?.status ?? "no reply"}`);
      },
      files: {
        hashes: [],
        readsType: true,
        wantsFile: (conversation, { request, first }) => selection.has(conversation, request?.first ?? first),
        file({ key, type, size, isComplete, body: { request, isReply, filename } }) {
          counts.files++;
          counts.incompleteFiles += +!isComplete;
          // An installer has the format of Office's old documents.
          const isInstaller = type === "cfb" && /\.msi\b/i.test(`${request?.target} ${filename}`);
          if (!isReply || !(PROGRAMS.includes(type!) || isInstaller)) return;
          counts.programs++;
          const { destination: server, destinationPort } = describeKey(key);
          const url = urlText({
            name: request?.name ?? server,
            server,
            serverPort: destinationPort!,
            target: request?.target ?? null,
          });
          tallies.add("programs", `${type} ${url.slice(0, LONGEST_URL)}`.trimEnd(), size);
        },
      },
    };
  }

  addConversation(conversation: Conversation): void {
    const { tallies, counts } = this, { key, sides, notes, isTcp, state, client } = conversation;
    const { protocol, source, sourcePort, destination, destinationPort } = describeKey(key);
    const bytes = sides[0].frameBytes + sides[1].frameBytes,
      other = /^(TCP|UDP)$/.test(protocol) ? `other ${protocol}` : protocol;
    this.packetCount += conversation.packetCount;
    this.#own.set([
      conversation.earliestHigh,
      conversation.earliestLow,
      conversation.latestHigh,
      conversation.latestLow,
    ]);
    widenSpan(this.span, 0, this.#own, 0);
    counts.conversations++;
    counts.connections += +isTcp;
    counts.bytes += bytes;
    tallies.add("services", notes?.service ?? (notes?.hasFraming && !isTcp ? "quic" : other), bytes);
    tallies.add("talkers", source, bytes);
    if (destination !== source) tallies.add("talkers", destination, bytes);
    if (!conversation.isFailed) return;
    counts.failedConnections++;
    const server = client === 0 ? endpointText(destination, destinationPort) : endpointText(source, sourcePort);
    tallies.add("failedConnections", `${server} ${state}`);
    tallies.add("failingClients", client === 0 ? source : destination);
  }
}

/**
 * Sums a capture up in one pass: its services, talkers and names, what failed, and what is worth a look.
 *
 * @example Usage
 * ```ts
 * import { open, overview } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * for (const { key, bytes } of (await overview(capture)).services) console.log(key, bytes);
 * ```
 */
export async function overview(capture: Capture<unknown>, given: OverviewQuery = {}): Promise<Overview> {
  const query = checkOptions(
    "overview()",
    given,
    { ...SELECTION, signal: true },
    readerOf(capture).context.options.onWarning,
  );
  const { signal } = query, isSelection = selectsBeyond(query), eventLoop = new EventLoopYielder(signal);
  await using selection = await RowSelection.open(await readerOf(capture).current(signal), query);
  const { reader } = selection, along = isSelection ? undefined : totalsAlong(reader);
  const counter = new Counter(), domains = new Tallies(["domains"]), { counts, span } = counter;
  const pause = async (): Promise<void> => await eventLoop.yieldIfDue();
  try {
    const follower = new TransactionFollower(counter.listenersFor(selection));
    await selection.follow(follower, { end: (it) => counter.addConversation(it), onRun: along?.onRun });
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
      caveats: follower.hints(true, true),
      failingClients: failingClients.filter(({ count }) => count >= MANY_FAILURES),
      crowdedDomains: (await domains.top(LISTED, pause)).domains.filter(({ count }) => count >= MANY_NAMES),
    });
  } finally {
    counter.tallies.close();
    domains.close();
  }
}
