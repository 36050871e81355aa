// However packets are stored and read, every command gives the same answer and the same warnings for every selection.
// The model judges the answers, and one plain file without an index the warnings. A new selection or command joins with
// one entry in its table here, and a new kind of input with one in storages.ts.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import {
  append,
  connections,
  conversation,
  conversations,
  endpoints,
  exportTable,
  files,
  flows,
  hits,
  indexNames,
  MemoryFile,
  merge,
  names,
  open,
  overview,
  repair,
  requests,
  slice,
  split,
  sql,
} from "capseek";
import { createHash } from "node:crypto";
import { Random } from "../random.ts";
import { be, join } from "./bytes.ts";
import { duckDb, hasDuckDb } from "./duckdb.ts";
import { eagerThreads } from "./eager_threads.ts";
import { hasLibpcap } from "./loopback.ts";
import { FORGED_DOMAIN } from "./names/exchanges.ts";
import { v4 } from "./packets.ts";
import { inPcap, plainFileOf, STORAGES } from "./storages.ts";
import { edited, needs, packetsIn, runsRound, scratch, tshark, written } from "./support.ts";
import { traffic, WORDS } from "./traffic.ts";

const SEED = Number(Deno.env.get("CAPSEEK_TEST_SEED") ?? 1);

/** Enough packets for a file to have two runs. */
const MODEL = traffic(SEED, 1200);

const SIDES = ["client", "server"];

/** Two packets in order. */
function twoOf(random) {
  const first = random.below(MODEL.length - 100);
  return [MODEL[first], MODEL[first + 1 + random.below(99)]];
}

// With `deep`, a packet has the headers of its whole datagram, and belongs to the innermost.
const headersOf = (packet, deep) => deep ? packet.headers : [packet.outer];
const headerOf = (packet, deep) => headersOf(packet, deep).at(-1);
const conversationOf = (packet, deep) => deep ? packet.conversation : packet.tunnel ?? packet.conversation;
const conversationsOf = (packets, deep) => [...new Set(packets.map((packet) => conversationOf(packet, deep)))];

/** Tests whether a packet is in one of these conversations. */
function isIn(conversations, deep) {
  const wanted = new Set(conversations);
  return (packet) => wanted.has(conversationOf(packet, deep));
}

/** Tests whether a packet has an address and port for which `holds` is true. */
const hasEnd = (holds, deep) => (packet) =>
  headersOf(packet, deep).some((it) => holds(it.source, it.sourcePort) || holds(it.destination, it.destinationPort));

/** The packets that show their own conversation's addresses and ports. */
const PLAIN = MODEL.filter(({ outer, tunnel }) => !tunnel && outer.sourcePort !== null);

const NAMES = conversationsOf(MODEL, true).flatMap(({ messages }) => messages.map(({ name }) => name));

/** What one side has said, with a zero for each byte that is missing. */
const saidBy = ({ said }, side) => Buffer.from(said[side].map((byte) => byte?.value ?? 0));

function byText(streamContains, deep) {
  const holds = (it) =>
    [...SIDES.map((side) => saidBy(it, side)), ...it.frames ?? []].some((bytes) =>
      Buffer.from(bytes).includes(streamContains)
    );
  return { query: { streamContains, deep }, takes: isIn(conversationsOf(MODEL, deep).filter(holds), deep) };
}

function byName(name, deep) {
  const packets = new Set(
    conversationsOf(MODEL, deep).flatMap(({ messages, protocol, packets }) =>
      messages.filter((it) => it.name.endsWith(name)).flatMap((it) => protocol === "UDP" ? it.packets : packets)
    ),
  );
  return { query: { name, deep }, takes: (packet) => packets.has(packet), takesRow: (row) => row.name?.endsWith(name) };
}

const hashOf = (algorithm, { content }) => createHash(algorithm).update(content).digest("hex");
const allOf = (key, deep) => conversationsOf(MODEL, deep).flatMap((it) => it[key]);
const hasAddress = ({ packets: [first] }, address, deep) =>
  hasEnd((own) => own === address)({ outer: headerOf(first, deep) });

/** An indicator of each kind. It is `in` some conversations, and but for the address says which rows are `of` it. */
function feedOf(random, deep) {
  const address = random.pick(PLAIN).outer.source, domain = random.pick(NAMES);
  const { name, target } = random.pick(allOf("requests", deep).filter(({ kind }) => kind === "http"));
  const file = random.pick(allOf("files", deep)), isUrl = (row) => row.name === name && row.target === target;
  return [
    { kind: "address", text: address, in: (conversation, deep) => hasAddress(conversation, address, deep) },
    {
      kind: "name",
      text: domain,
      in: ({ messages }) => messages.some((it) => it.name === domain),
      of: (row) => row.name === domain,
    },
    { kind: "url", text: `http://${name}${target}`, in: ({ requests }) => requests.some(isUrl), of: isUrl },
    {
      kind: "hash",
      text: hashOf(random.pick(["md5", "sha1", "sha256"]), file),
      in: (conversation) => conversation === file.conversation,
      of: (row) => row === file || row === file.request,
    },
  ];
}

const byHost = (host, deep) => ({
  query: { host, deep },
  takes: hasEnd((address) => address === host, deep),
  where: !deep && `source = '${host}' or destination = '${host}'`,
});

/**
 * Each draws a `query`, says which packets it `takes`, and has the same as SQL's `where` if SQL can say it. `deep` is true
 * in every other draw. One that `dependsOnLayout` takes other packets where the storage has other sections. One that
 * requests and files must match themselves has `takesRow`.
 */
const SELECTIONS = {
  everything: () => ({ query: {}, takes: () => true, where: "true" }),
  time(random) {
    const [since, until] = twoOf(random).map(({ timestampNs }) => timestampNs);
    return {
      query: { since, until },
      takes: ({ timestampNs }) => timestampNs >= since && timestampNs < until,
      where: `timestamp_ns >= ${since} and timestamp_ns < ${until}`,
    };
  },
  numbers(random) {
    const [from, to] = twoOf(random).map(({ number }) => number);
    return {
      query: { from, to },
      takes: ({ number }) => number >= from && number <= to,
      where: `number between ${from} and ${to}`,
    };
  },
  section(random, { layout }) {
    const at = random.below(layout.length), packets = new Set(layout[at].packets);
    return {
      query: { section: at + 1 },
      takes: (packet) => packets.has(packet),
      where: `section = ${at + 1}`,
      dependsOnLayout: true,
    };
  },
  interface(random, { layout }) {
    const interfaceId = random.below(2);
    const packets = new Set(
      layout.flatMap((it) => it.packets.filter((packet) => packet.interfaceId % it.interfaceCount === interfaceId)),
    );
    return {
      query: { interfaceId },
      takes: (packet) => packets.has(packet),
      where: `interface_id = ${interfaceId}`,
      dependsOnLayout: true,
    };
  },
  host: (random, { deep }) => byHost(headerOf(random.pick(MODEL), deep).source, deep),
  "an absent host": (_, { deep }) => byHost("10.0.0.99", deep),
  port(random, { deep }) {
    const port = random.pick(PLAIN).outer.sourcePort;
    return {
      query: { port, deep },
      takes: hasEnd((_, own) => own === port, deep),
      where: !deep && `source_port = ${port} or destination_port = ${port}`,
    };
  },
  hostAndPort(random, { deep }) {
    const { source, sourcePort } = random.pick(PLAIN).outer;
    return {
      query: { host: `${source.includes(":") ? `[${source}]` : source}:${sourcePort}`, deep },
      takes: hasEnd((address, port) => address === source && port === sourcePort, deep),
    };
  },
  deep: () => ({ query: { deep: true }, takes: () => true }),
  flow(random, { deep }) {
    const packet = random.pick(MODEL), { flow } = headerOf(packet, deep);
    return { query: { flow: packet.number, deep }, takes: (it) => headerOf(it, deep).flow === flow };
  },
  filter(random) {
    const { protocol, source } = random.pick(PLAIN).outer;
    return {
      query: { filter: `${protocol.toLowerCase()} and src host ${source}` },
      takes: ({ outer }) => outer.protocol === protocol && outer.source === source,
      isSkipped: needs(hasLibpcap).ignore,
    };
  },
  log(random) {
    // A record's time cannot choose between two connections at once.
    const packets = [0, 1].map(() => random.pick(PLAIN.filter((it) => !it.conversation.has("two at once"))));
    const log = packets.map(({ timestampNs, outer: p }) =>
      [timestampNs, p.source, p.sourcePort, p.destination, p.destinationPort].join("\t")
    );
    return { query: { log }, takes: isIn(conversationsOf(packets)) };
  },
  communityId(random) {
    // A client has the lower address, and so comes first.
    const p =
      random.pick(PLAIN.filter(({ outer, send }) => !outer.source.includes(":") && send.side === "client")).outer;
    const ports = [p.protocol === "TCP" ? 0x600 : 0x1100, p.sourcePort, p.destinationPort].map(be.u16);
    const hash = createHash("sha1").update(join(be.u16(7), v4(p.source), v4(p.destination), ports));
    return {
      query: { communityId: `1:${hash.digest("base64")}`, communitySeed: 7 },
      takes: ({ headers }) => headers[0].flow === p.flow,
    };
  },
  resent: (_, { deep }) => ({
    query: { resent: true, deep },
    takes: (it) => it.send?.isResent && it.send.packets[0] === it && (deep || !it.tunnel),
  }),
  contains(random) {
    const contains = random.pick([...WORDS, "said by nobody"]);
    return { query: { contains }, takes: ({ data }) => Buffer.from(data).includes(contains) };
  },
  whole(random, { deep }) {
    const at = random.below(MODEL.length - 4), [since, until] = [MODEL[at].timestampNs, MODEL[at + 4].timestampNs];
    return {
      query: { since, until, whole: true, deep },
      takes: isIn(conversationsOf(MODEL.slice(at, at + 4), deep), deep),
    };
  },
  streamContains(random, { deep }) {
    // The end of one segment, and the start of the next.
    const texts = conversationsOf(MODEL, deep).filter(({ protocol }) => protocol === "TCP").flatMap(({ said }) =>
      SIDES.flatMap((side) =>
        said[side].flatMap((byte, at, all) =>
          at > 6 && byte?.packet !== all[at - 1]?.packet ? [all.slice(at - 6, at + 6)] : []
        )
      )
    ).filter((bytes) => bytes.every((byte) => byte?.value));
    return byText(Buffer.from(random.pick(texts).map(({ value }) => value)), deep);
  },
  "a text that was only resent": (_, { deep }) => byText(`.${FORGED_DOMAIN}`, deep),
  "an absent text": (_, { deep }) => byText("said by nobody", deep),
  name: (random, { deep }) => byName(random.pick(NAMES).replace(/^h\d\./, ""), deep),
  "a name that was only resent": (_, { deep }) => byName(FORGED_DOMAIN, deep),
  "an absent name of a host": (random, { deep }) => ({
    query: { name: "absent.sample", host: random.pick(PLAIN).outer.source, deep },
    takes: () => false,
  }),
  indicator(random, { deep }) {
    // An address would leave little for the others to add.
    const feed = feedOf(random, deep).slice(1);
    return {
      query: { indicator: feed.map(({ text }) => text), deep },
      takes: isIn(conversationsOf(MODEL, deep).filter((it) => feed.some((entry) => entry.in(it))), deep),
      takesRow: (row) => feed.some((entry) => entry.of(row)),
    };
  },
  bodyContains(random, { deep }) {
    // The text is nowhere in the bytes that were sent: it is compressed, or spans two chunks.
    const { content, conversation } = random.pick(allOf("files", deep).filter(({ framing }) => framing !== "plain"));
    return { query: { bodyContains: content.subarray(0, 14), deep }, takes: isIn([conversation], deep) };
  },
  resolved(random, { deep }) {
    const all = conversationsOf(MODEL, deep),
      replies = allOf("messages", deep).filter(({ answers }) => answers?.length);
    const ledTo = (name) =>
      all.filter((it) =>
        it.messages.every((message) => message.name === name) &&
        replies.some(({ name: asked, answers: [address], packets: [reply] }) =>
          asked === name && reply.number < it.packets[0].number && hasAddress(it, address, deep)
        )
      );
    const { name } = random.pick(replies.filter(({ name }) => ledTo(name).length > 0));
    const tests = [byName(name, deep).takes, isIn(ledTo(name), deep)];
    return { query: { name, resolved: true, deep }, takes: (packet) => tests.some((takes) => takes(packet)) };
  },
};

// What is compared is a line of text for each packet.
const content = ({ timestampNs, data }) => `${timestampNs} ${Buffer.from(data).toString("base64")}`;
const numbered = (packet) => `${packet.number} ${content(packet)}`;
const COLUMNS = "timestamp_ns, captured_length, protocol, source, source_port, destination, destination_port";
function columns({ timestampNs, data, outer, inner }, deep) {
  const p = deep ? inner : outer;
  return [timestampNs, data.length, p.protocol, p.source, p.sourcePort, p.destination, p.destinationPort];
}
const numberedRows = (packets, { deep }) => packets.map((packet) => [packet.number, ...columns(packet, deep)].join());
const rowLines = (rows) => rows.map((row) => Object.values(row).join());

/** A command that reads an open capture. */
const reading = (work) => async (job) => {
  await using capture = await open(job.input, job.options);
  return await work(capture, job);
};

const listing = (more) =>
  reading((capture, { query }) => Array.fromAsync(capture.packets({ ...query, ...more }), numbered));

/** A command that writes one capture. */
const KEY = new Uint8Array(32).fill(7);

const writing = (work) => ({
  async run({ input, query, options }) {
    const output = new MemoryFile();
    await work(input, output, { ...query, ...options });
    return (await packetsIn(output.bytes())).map(content);
  },
  expect: (packets) => packets.map(content),
});

/** The packet whose conversation `stream` follows: one amid those that are selected. */
function followedOf(packets) {
  const candidates = packets.filter(({ send }) => send);
  return candidates[candidates.length >> 1];
}

/** Joins the bytes of one packet, or of one gap, into a line. */
function linesOf(side, bytes) {
  const runs = [];
  for (const byte of bytes) {
    if (runs.at(-1)?.packet !== (byte?.packet.number ?? null)) {
      runs.push({ packet: byte?.packet.number ?? null, timestampNs: byte?.packet.timestampNs ?? null, data: [] });
    }
    runs.at(-1).data.push(byte?.value ?? 0);
  }
  return runs.map((run) => `${side} ${run.packet} ${content(run)}`);
}

/** A conversation's number and bytes. The model does not know what is said in a tunnel, or in fragments without a start. */
function dialogueLine(number, { deep }, bytesOf) {
  const sides = conversationOf(MODEL[number - 1], deep).ends ? SIDES : [];
  return [number, ...sides.map((side) => bytesOf(side).toString("base64"))].join();
}

const inOneFile = (packets) => [packets];
const byConversation = (packets, { deep }) => [...Map.groupBy(packets, (it) => conversationOf(it, deep)).values()];

const takesNoSelection = ({ name }) => name !== "everything";

const inOrder = (packets, deep) =>
  conversationsOf(packets, deep).sort((a, b) => a.packets[0].number - b.packets[0].number);
const sumOf = (items, valueOf) => items.reduce((sum, it) => sum + valueOf(it), 0);

/** The "requests" or the "files" of the selected packets' conversations that begin in the time window, in order. */
function rowsOf(key, packets, { deep, since, until, whole }) {
  return conversationsOf(packets, deep).flatMap((it) => it[key])
    .filter(({ first: { timestampNs } }) => whole || !since || (timestampNs >= since && timestampNs < until))
    .sort((a, b) => a.first.number - b.first.number || SIDES.indexOf(a.side) - SIDES.indexOf(b.side));
}

const rowLine = (row) => Object.values(row).join();

/** A table of requests or files. `columns` says for each key of a row what the model has for it. */
const rowTable = (key, list, columns) => ({
  takesTurns: true,
  run: reading((capture, { query }) =>
    Array.fromAsync(
      list(capture, query),
      (row) => rowLine(Object.fromEntries(Object.keys(columns).map((key) => [key, row[key]]))),
    )
  ),
  expect: (packets, query, { takesRow = () => true }) =>
    rowsOf(key, packets, query).filter(takesRow).map((row) =>
      rowLine(Object.fromEntries(Object.entries(columns).map(([key, of]) => [key, of(row)])))
    ),
});

const ROW_COLUMNS = {
  number: ({ first }) => first.number,
  timeNs: ({ first }) => first.timestampNs,
  clientPort: ({ conversation }) => conversation.ends.client[1],
  name: ({ name }) => name,
  target: ({ target }) => target,
};

/** What `hits` looks for. All of it can be found without `deep`. */
const FEED = feedOf(new Random(SEED), false);

/**
 * `run` gives lines, and `expect` gives them from the model's selected packets. `skips` names what does not apply. A
 * command that keeps the input's sections says with `filesOf` which packets each of its files gets. To save time, one
 * that `takesTurns` meets each selection in a part of the storages.
 */
const COMMANDS = {
  info: {
    skips: takesNoSelection,
    run: reading(async (capture) => {
      const { packetCount, earliestNs, latestNs } = await capture.summary();
      return [packetCount, earliestNs, latestNs];
    }),
    expect: (packets) => [packets.length, packets[0].timestampNs, packets.at(-1).timestampNs],
  },
  packets: { run: listing({}), expect: (packets) => packets.map(numbered) },
  "packets --reverse": {
    skips: ({ isStream }) => isStream,
    run: listing({ reverse: true }),
    expect: (packets) => packets.map(numbered).reverse(),
  },
  "packets --last": {
    // `whole` widens the last packets too.
    skips: ({ isStream, query }) => isStream || query.whole,
    run: listing({ last: 75 }),
    expect: (packets) => packets.slice(-75).map(numbered),
  },
  slice: { ...writing(slice), filesOf: inOneFile },
  merge: writing((input, output, options) => merge([input].flat(), output, options)),
  append: { ...writing((input, output, options) => append(output, [input].flat(), options)), skips: takesNoSelection },
  repair: { ...writing(repair), filesOf: inOneFile, skips: takesNoSelection },
  split: {
    filesOf: (packets) => [...Map.groupBy(packets, (_, at) => Math.floor(at / 500)).values()],
    async run({ input, query, options, output }) {
      const { parts } = await split(input, output, { ...query, ...options, every: 500 });
      return (await Promise.all(parts.map(({ path }) => packetsIn(path)))).flat().map(content);
    },
    expect: (packets) => packets.map(content),
  },
  "split --by conversation": {
    filesOf: byConversation,
    async run({ input, query, options, output }) {
      const { parts } = await split(input, output, { ...query, ...options, by: "conversation" });
      return await Promise.all(parts.map(async ({ path }) => (await packetsIn(path)).map(content).join()));
    },
    expect: (packets, query) => byConversation(packets, query).map((its) => its.map(content).join()),
  },
  "slice --strip payload": {
    ...writing((input, output, options) => slice(input, output, { ...options, strip: "payload" })),
    filesOf: inOneFile,
    expect: (packets) => packets.map((p) => content({ ...p, data: p.data.subarray(0, p.payloadAt) })),
  },
  "slice --anonymize": {
    ...writing((input, output, options) =>
      slice(input, output, {
        ...options,
        anonymize: KEY,
        onWarning: (it) => it.code === "ANONYMIZED" || options.onWarning(it),
      })
    ),
    filesOf: inOneFile,
    // What a packet becomes depends on itself alone.
    async expect(packets) {
      const bytes = await written(async (writer) => {
        const section = await writer.createSection();
        await section.addInterface({ linkType: 1 });
        for (const { data } of packets) await section.writePacket({ data, timestampNs: 0n });
      });
      const { bytes: anonymized } = await edited(slice, bytes, { anonymize: KEY });
      return (await packetsIn(anonymized)).map(({ data }, at) => content({ ...packets[at], data }));
    },
  },
  export: {
    skips: () => needs(hasDuckDb).ignore,
    async run({ input, query, options, output }) {
      await exportTable(input, output, { ...query, ...options });
      return rowLines(await duckDb(`select number, ${COLUMNS} from read_parquet('${output}')`));
    },
    expect: numberedRows,
  },
  "export to a folder": {
    // Each part is selected from its own file, as `export` selects from one file.
    skips: (selection) => selection.isStream || takesNoSelection(selection) || needs(hasDuckDb).ignore,
    async run({ input, query, options, output }) {
      await exportTable(input, `${output}/`, { ...query, ...options });
      return rowLines(await duckDb(`select ${COLUMNS} from '${output}/*.parquet' order by 1`));
    },
    expect: (packets) => packets.map((packet) => columns(packet).join()),
  },
  sql: {
    skips: ({ where }) => !where,
    run: reading(async (capture, { where }) =>
      rowLines(await Array.fromAsync(sql(capture, `select number, ${COLUMNS} from packets where ${where} order by 1`)))
    ),
    expect: numberedRows,
  },
  flows: {
    run: reading(async (capture, { query }) =>
      (await Array.fromAsync(
        flows(capture, query),
        (it) => [it.earliestNs, it.latestNs, it.packetCount, it.bytes].join(),
      ))
        .sort()
    ),
    expect: (packets, { deep }) =>
      [...Map.groupBy(packets, (it) => headerOf(it, deep).flow).values()].map((its) =>
        [its[0].timestampNs, its.at(-1).timestampNs, its.length, its.reduce((sum, p) => sum + p.data.length, 0)].join()
      ),
  },
  connections: {
    run: reading((capture, { query }) =>
      Array.fromAsync(
        connections(capture, query),
        (it) => [it.number, it.packetCount, it.clientBytes, it.serverBytes, it.missingBytes, it.end].join(),
      )
    ),
    expect: (packets, { deep }) =>
      inOrder(packets, deep).filter(({ protocol }) => protocol === "TCP")
        .map(({ packets, said, has, failure }) =>
          [
            packets[0].number,
            packets.length,
            SIDES.map((side) => said[side].filter(Boolean).length),
            [...said.client, ...said.server].filter((byte) => !byte).length,
            failure === "refused" ? "reset" : has("left open") ? "open" : "fin",
          ].join()
        ),
  },
  "connections --failed": {
    takesTurns: true,
    run: reading((capture, { query }) =>
      Array.fromAsync(connections(capture, { ...query, failed: true }), (it) => [it.number, it.state].join())
    ),
    expect: (packets, { deep }) =>
      inOrder(packets, deep).filter((it) => it.failure).map((it) => [it.packets[0].number, it.failure].join()),
  },
  requests: rowTable("requests", requests, {
    ...ROW_COLUMNS,
    kind: ({ kind }) => kind,
    method: ({ method }) => method,
    status: ({ reply }) => reply?.status,
    answers: ({ reply }) => reply?.answers,
    isFailed: ({ isFailed }) => isFailed,
    replyPacket: ({ reply }) => reply?.first.number,
    waitNs: ({ reply, last }) => reply && reply.first.timestampNs - last.timestampNs,
  }),
  files: rowTable("files", files, {
    ...ROW_COLUMNS,
    request: ({ request }) => request?.first.number,
    side: ({ side }) => side,
    size: ({ content }) => content.length,
    sha256: (file) => hashOf("sha256", file),
  }),
  hits: {
    takesTurns: true,
    skips: ({ query }) => query.indicator,
    run: reading(async (capture, { query }) =>
      (await Array.fromAsync(
        hits(capture, { ...query, indicator: FEED.map(({ text }) => text) }),
        (it) => [it.kind, it.indicator, it.conversationCount, it.firstPacket, it.latestNs].join(),
      )).sort()
    ),
    expect: (packets, { deep }) =>
      FEED.flatMap((entry) => {
        const found = inOrder(packets, deep).filter((it) => entry.in(it, deep)), its = MODEL.filter(isIn(found, deep));
        return its.length > 0
          ? [[entry.kind, entry.text, found.length, its[0].number, its.at(-1).timestampNs].join()]
          : [];
      }).sort(),
  },
  summary: {
    takesTurns: true,
    run: reading(async (capture, { query }) => {
      const { packetCount, latestNs, counts } = await overview(capture, query);
      return Object.entries({ packetCount, latestNs, ...counts }).map(String).sort();
    }),
    expect(packets, query) {
      const all = conversationsOf(packets, query.deep), its = MODEL.filter(isIn(all, query.deep));
      const asked = rowsOf("requests", packets, query);
      return Object.entries({
        packetCount: its.length,
        latestNs: its.at(-1)?.timestampNs,
        bytes: sumOf(its, ({ data }) => data.length),
        conversations: all.length,
        connections: all.filter(({ protocol }) => protocol === "TCP").length,
        failedConnections: all.filter(({ failure }) => failure).length,
        requests: asked.length,
        failedRequests: asked.filter(({ isFailed }) => isFailed).length,
        files: rowsOf("files", packets, query).length,
        incompleteFiles: 0,
        programs: 0,
      }).map(String).sort();
    },
  },
  names: {
    run: reading((capture, { query }) =>
      Array.fromAsync(names(capture, query), (it) => [it.name, it.kind, it.count, it.firstPacket, it.latestNs].join())
    ),
    expect(packets, { deep }) {
      const selected = new Set(packets);
      const messages = conversationsOf(packets, deep).flatMap(({ messages }) => messages)
        .map(({ name, kind, packets: [start] }) => ({ key: [name, kind].join(), start }))
        .filter(({ start }) => selected.has(start)).sort((a, b) => a.start.number - b.start.number);
      return [...Map.groupBy(messages, ({ key }) => key)]
        .map(([key, its]) => [key, its.length, its[0].start.number, its.at(-1).start.timestampNs].join());
    },
  },
  endpoints: {
    run: reading(async (capture, { query }) =>
      (await Array.fromAsync(
        endpoints(capture, query),
        (it) => [it.address, it.sentPackets, it.receivedPackets].join(),
      )).sort()
    ),
    expect(packets, { deep }) {
      const headers = packets.map((packet) => headerOf(packet, deep));
      return [...new Set(headers.flatMap((p) => [p.source, p.destination]))].map((address) =>
        [address, ...["source", "destination"].map((end) => headers.filter((p) => p[end] === address).length)].join()
      ).sort();
    },
  },
  "sql on the other tables": {
    skips: takesNoSelection,
    run: reading(async (capture) =>
      rowLines(
        await Array.fromAsync(
          sql(
            capture,
            `select (select sum(source_packets) from flows), (select sum(count) from names),
        (select sum(packet_count) from connections), (select sum(sent_bytes) from endpoints)`,
          ),
        ),
      )
    ),
    expect: (packets) => [[
      [...Map.groupBy(packets, ({ outer }) => outer.flow).values()]
        .flatMap((its) => its.filter(({ outer }) => outer.source === its[0].outer.source)).length,
      conversationsOf(packets).flatMap(({ messages }) => messages).length,
      packets.filter(({ outer }) => outer.protocol === "TCP").length,
      packets.reduce((sum, p) => sum + p.data.length, 0),
    ].join()],
  },
  stream: {
    skips: ({ packets }) => !followedOf(packets),
    run: reading(async (capture, { packets }) => {
      const { number, tunnel } = followedOf(packets);
      await using found = await conversation(capture, number, { deep: tunnel !== undefined });
      const parts = await Array.fromAsync(found.parts());
      const bytesOf = ({ packet: number, timestampNs, data, missingBytes }) =>
        number === null
          ? Array(missingBytes).fill(null)
          : Array.from(data, (value) => ({ value, packet: { number, timestampNs } }));
      return SIDES.flatMap((side) => linesOf(side, parts.filter((it) => it.side === side).flatMap(bytesOf)));
    }),
    expect: (packets) => SIDES.flatMap((side) => linesOf(side, followedOf(packets).conversation.said[side])),
  },
  "stream with a selection": {
    takesTurns: true,
    run: reading((capture, { query }) =>
      Array.fromAsync(conversations(capture, query), async ({ number, said }) => {
        const parts = await Array.fromAsync(said);
        const bytesOf = (side) =>
          parts.filter((it) => it.side === side).map((it) =>
            it.packet === null ? new Uint8Array(it.missingBytes) : it.data
          );
        return dialogueLine(number, query, (side) => Buffer.concat(bytesOf(side)));
      })
    ),
    expect: (packets, query) =>
      inOrder(packets, query.deep).map((it) => dialogueLine(it.packets[0].number, query, (side) => saidBy(it, side))),
  },
};

/** How a storage is read. `indexing` has the options with which its flows and names are indexed first. */
const READINGS = {
  "without an index": {},
  "indexed by one job": { indexing: { jobs: 1 } },
  "with one flow in memory": { options: { limits: { maxFlows: 1 } } },
  "indexed by two jobs": { indexing: { jobs: 2 } },
};

/** The packets that follow a fragment of their own datagram, and those that go on with a message that has a name. */
const MID_DATAGRAM = MODEL.filter((packet) => packet.send?.packets.indexOf(packet) > 0);
const MID_MESSAGE = MODEL.filter(({ send, conversation }) =>
  conversation.messages.length > 0 && send?.side === "client" && send.data && !send.message && !send.isResent
);

/** The model in three parts. Every other time the cuts lie near the ends, so that the middle part has two runs. */
function partsOf(random) {
  const reach = random.pick([(MODEL.length - 1030) >> 1, (MODEL.length >> 1) - 20]);
  const cutAmong = (from, to) => {
    const choices = [MODEL, MID_DATAGRAM, MID_MESSAGE].map((its) =>
      its.filter(({ number }) => number > from && number < to)
    );
    return random.pick(random.pick(choices.filter(({ length }) => length > 0))).number - 1;
  };
  const [first, second] = [cutAmong(1, reach), cutAmong(MODEL.length - reach, MODEL.length)];
  return [MODEL.slice(0, first), MODEL.slice(first, second), MODEL.slice(second)];
}

/** A command's lines and warnings. An error is its only line. */
async function outcomeOf(command, job) {
  const warnings = [];
  const options = { ...job.options, onWarning: ({ code, message }) => warnings.push(`${code}: ${message}`) };
  return { lines: await command.run({ ...job, options }).catch((error) => [error.stack]), warnings };
}

/** How some lines differ from those that are expected, if they do. */
function differenceOf(got, expected) {
  const at = [...got.length > expected.length ? got : expected].findIndex((_, at) => got[at] !== expected[at]);
  return at < 0
    ? undefined
    : `line ${at + 1} of ${got.length} is ${got[at]}, not ${expected[at]} of ${expected.length}`;
}

/** Each selection is drawn so many times. Storages share the draws, so that the plain file answers each only once. */
const DRAW_COUNT = 4;

const textOf = (value) => Deno.inspect(value, { breakLength: Infinity, compact: true });

const PLAIN_FILE = plainFileOf(inPcap([MODEL]));
const plainWarnings = new Map();

/** What a command warns of on one plain file. */
async function warningsOnPlainFile(commandName, selection) {
  const { query, layout, dependsOnLayout } = selection;
  const key = textOf([
    commandName,
    query,
    dependsOnLayout && layout.map((it) => [it.packets.length, it.interfaceCount]),
  ]);
  if (!plainWarnings.has(key)) {
    using temp = scratch();
    const input = temp.file("plain.pcapng", dependsOnLayout ? plainFileOf(layout) : PLAIN_FILE);
    const job = { ...selection, input, options: { writeIndex: false }, output: temp.path("out") };
    plainWarnings.set(key, (await outcomeOf(COMMANDS[commandName], job)).warnings);
  }
  return plainWarnings.get(key);
}

/** A command that copies sections as they are says so if one of its files gets both byte orders. */
function byteOrderWarnings({ filesOf }, { packets, query, layout }) {
  const orderOf = ({ number }) => layout.find((it) => number <= it.packets.at(-1).number).order;
  if (!filesOf?.(packets, query).some((its) => new Set(its.map(orderOf)).size > 1)) return [];
  return [
    "LIBPCAP_INCOMPATIBLE: libpcap and tcpdump will refuse the result, though Wireshark and capseek read it: its " +
    "sections differ in byte order; tcpdump reads it if it is written as pcap",
  ];
}

/** How a command's answer or warnings differ from what they should be, if they do. */
async function faultOf(commandName, job, { storage, folder }) {
  const command = COMMANDS[commandName], { lines, warnings } = await outcomeOf(command, job);
  const expectedWarnings = [
    ...storage.warnings?.({ ...job, commandName }) ?? [],
    ...byteOrderWarnings(command, job),
    ...await warningsOnPlainFile(commandName, job),
  ];
  return differenceOf(lines, await command.expect(job.packets, job.query, job)) ??
    differenceOf(warnings.map((text) => text.replaceAll(folder, "DIR")).sort(), expectedWarnings.sort());
}

/** The selections that meet a storage in one of its ways of reading. To save time, only `everything` meets it in all. */
function selectionsFor(storageAt, readingAt, readingCount, layout) {
  return Object.entries(SELECTIONS).flatMap(([name, draw], at) => {
    const round = storageAt + at + SEED, turn = storageAt % DRAW_COUNT;
    const isDue = name === "everything"
      ? runsRound(round + readingAt)
      : runsRound(round) && (Math.floor(round / DRAW_COUNT) + at) % readingCount === readingAt;
    if (!isDue) return [];
    const drawn = draw(new Random(SEED * 1000 + at * DRAW_COUNT + turn), { deep: turn % 2 === 1, layout });
    return drawn.isSkipped ? [] : [{ ...drawn, name, at, layout, packets: MODEL.filter(drawn.takes) }];
  });
}

/** Unless all rounds are run, every other command is left out, and the next storage with the same draw has those. */
const runsCommand = (commandAt, storageAt) => runsRound(2 * (commandAt + Math.floor(storageAt / DRAW_COUNT)));

/** A command that takes turns meets a selection in one of five storages. */
const hasTurn = (commandAt, storageAt, { at }) => (commandAt + at + Math.floor(storageAt / DRAW_COUNT)) % 5 === 0;

for (const [storageAt, [title, storage]] of Object.entries(STORAGES).entries()) {
  const { store, input = (stored) => stored, isStream } = storage;
  Deno.test(`every command gives the same from ${title}`, needs(...storage.needs ?? []), async () => {
    const parts = partsOf(new Random(SEED * 1000 + storageAt)), layout = (storage.layout ?? inPcap)(parts);
    const readings = Object.entries(READINGS).filter(([, { indexing }]) => !(isStream && indexing));
    const faults = [];
    for (const [readingAt, [readingName, { indexing, options }]] of readings.entries()) {
      const selections = selectionsFor(storageAt, readingAt, readings.length, layout);
      if (selections.length === 0) continue;
      await using cleanup = new AsyncDisposableStack();
      const [{ folder }, outputs] = [cleanup.use(scratch()), cleanup.use(scratch())];
      const stored = await store(parts, folder, cleanup);
      if (indexing) {
        using _ = eagerThreads();
        await reading((capture) => indexNames(capture))({ input: input(stored), options: indexing });
      }
      for (const [at, selection] of selections.entries()) {
        for (const [commandAt, [commandName, { skips, takesTurns }]] of Object.entries(COMMANDS).entries()) {
          if (!runsCommand(commandAt, storageAt) || skips?.({ ...selection, isStream })) continue;
          if (takesTurns && !hasTurn(commandAt, storageAt, selection)) continue;
          const fault = await faultOf(commandName, {
            ...selection,
            input: input(stored),
            options: { ...options, writeIndex: indexing !== undefined },
            output: outputs.path(`out${at}-${commandAt}`),
          }, { storage, folder });
          if (fault) faults.push(`${commandName} ${textOf(selection.query)}, ${readingName}: ${fault}`);
        }
      }
    }
    assert.ok(faults.length === 0, `${faults.length} answers are wrong:\n${faults.join("\n")}`);
  });
}

Deno.test("tshark reads the model's packets as the model describes them", needs("tshark"), async () => {
  using temp = scratch();
  const fields = ["frame.time_epoch", "frame.cap_len", "ip.src", "ipv6.src", "tcp.srcport", "udp.srcport"];
  const rows = await tshark(
    temp.file("plain.pcapng", PLAIN_FILE),
    fields,
    "-o",
    "ip.defragment:false",
    "-o",
    "ipv6.defragment:false",
    "-E",
    "occurrence=f",
  );
  assert.deepEqual(
    rows.map(([time, length, v4, v6, tcp, udp], at) => {
      // tshark also gives the ports inside a tunnel.
      const port = { TCP: tcp, UDP: udp }[MODEL[at].outer.protocol];
      return [time.replace(".", ""), length, v4 || v6, port].join();
    }),
    MODEL.map(({ timestampNs, data, outer }) => [timestampNs, data.length, outer.source, outer.sourcePort].join()),
  );
});
