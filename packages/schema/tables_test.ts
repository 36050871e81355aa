// A table is defined once, so every output must have the rows that the library gives.
import assert from "node:assert/strict";
import * as library from "capseek";
import { exportTable, flows, indexFlows, open, sql } from "capseek";
import { hex, join, le, T0 } from "testing/bytes.ts";
import { captureOf, fragmented, tcpConversation, tunnelled, udpConversation } from "testing/conversations.ts";
import { duckDb, hasDuckDb } from "testing/duckdb.ts";
import { dns, post, request, tlsHello } from "testing/names/messages.ts";
import { ethernet } from "testing/packets.ts";
import { CountingFile, must, needs, range, root, sample, scratch, tshark } from "testing/support.ts";
import { TABLE_NAMES, TABLES } from "./mod.ts";

const all = (items) => Array.fromAsync(items);
const snake = (key) => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
const ends = (client, port) => ({
  client: [client, 40_000],
  server: [typeof client === "number" ? 2 : "10.0.0.2", port],
});
const ARP = ethernet(0x0806, hex("0001 0800 0604 0001 020000000001 0a000007 000000000000 0a000008"));

const INSIDE = [
  ...tcpConversation(
    [["client", request("inner.example")], ["server", "HTTP/1.1 204 OK\r\n\r\n"]],
    ends("10.9.0.1", 80),
  ),
  ...udpConversation([["client", dns(["asked.example"])]], ends("10.9.0.1", 53)),
  ARP,
];
const MIXED = captureOf([
  ...tcpConversation([["client", tlsHello("plain.example")]], ends("10.0.0.9", 443)),
  ...tcpConversation([["client", post("plain.example", "a=1")]], ends("10.0.0.9", 80)),
  ...tcpConversation([["server", "hello"]], ends(7, 22)),
  ...INSIDE.map((frame) => tunnelled(frame)),
  ...fragmented(tunnelled(tcpConversation([["client", "x".repeat(300)]], ends("10.9.0.3", 25))[3], "gre"), 160),
  ARP,
]);

for (const name of TABLE_NAMES) {
  const needed = name === "hits" ? { indicator: "example.com,plain.example,10.0.0.2" } : {};
  for (const deep of [false, true]) {
    Deno.test(`${name} has the same rows in the library and SQL${deep ? ", deep" : ""}`, async () => {
      await using capture = await open(MIXED, { onWarning() {} });
      const rows = await all(library[name](capture, { deep, ...needed })),
        keys = Object.keys((await TABLES[name].load()).columns);
      assert.ok(rows.length > 0);
      assert.deepEqual(Object.keys(rows[0]), keys);
      const selected = await all(
        sql(capture, `select ${keys.map((key) => `"${snake(key)}"`)} from ${name}`, { deep, ...needed }),
      );
      const inSql = (it) => typeof it === "boolean" ? +it : Array.isArray(it) ? JSON.stringify(it) : it;
      assert.deepEqual(selected.map(Object.values), rows.map((row) => Object.values(row).map(inSql)));
    });
  }

  Deno.test(`${name} has the same rows in JSON, CSV and Parquet`, needs(hasDuckDb), async () => {
    using temp = scratch();
    const path = temp.file("mixed.pcapng", MIXED), flags = [path, "--deep", "--no-index"];
    if (needed.indicator) flags.push("--indicator", needed.indicator);
    const json = (await must("capseek", [name, ...flags, "--json"])).json(), keys = Object.keys(json[0]);
    const linesOf = (text) => json.map((row) => Object.values(row).map((it) => text(it) ?? "").join());
    const lines = linesOf((it) => Array.isArray(it) ? JSON.stringify(it) : it);
    const quoted = linesOf((it) =>
      String([it ?? ""].flat().join(" ")).replace(/^.*[ /=].*$|^$/, (all) => all || Array.isArray(it) ? `"${all}"` : "")
    );
    assert.deepEqual((await must("capseek", [name, ...flags, "--csv"])).lines, [keys.join(), ...quoted]);
    await must("capseek", ["export", ...flags, "--table", name, "-o", temp.path("parts/")]);
    const exported = await duckDb(
      `select ${keys.map((key) => `"${snake(key)}"`)} from '${temp.folder}/parts/*.parquet'`,
    );
    assert.deepEqual(exported.map((row) => Object.values(row).join()), lines);
    for (const [key, value] of Object.entries(json[0])) {
      const isNumber = ["number", "boolean"].includes(typeof value) || key.endsWith("Ns");
      if (value !== null) assert.equal(typeof exported[0][snake(key)] !== "string", isNumber, key);
    }
  });

  Deno.test(`each row of ${name} leads to packets, whether their numbers move or not`, async () => {
    await using capture = await open(MIXED, { onWarning() {} });
    const table = await TABLES[name].load();
    for (const row of await all(library[name](capture, needed))) {
      for (const numbersMove of [false, true]) {
        const again = await all(library[name](capture, table.selectionOf(row, numbersMove)));
        assert.ok(again.some((it) => JSON.stringify(it) === JSON.stringify(row)), JSON.stringify(row));
      }
    }
  });
}

Deno.test("with --deep, SQL and Parquet have what packets --json gives", needs(hasDuckDb), async () => {
  using temp = scratch();
  const path = temp.file("mixed.pcapng", MIXED);
  const keys = ["number", "protocol", "source", "sourcePort", "destination", "destinationPort", "application", "name"];
  const line = (row) => Object.values(row).join(), columns = keys.map(snake).join();
  for (const selection of [[], ["--host", "10.9.0.1"]]) {
    const flags = [path, "--deep", "--no-index", ...selection];
    const listed = (await must("capseek", ["packets", ...flags, "--json"])).json();
    const expected = listed.map((row) => keys.map((key) => row[key]).join());
    assert.ok(expected.some((it) => it.includes("10.9.0.1,40000,10.0.0.2,80,http,inner.example")));
    await must("capseek", ["export", ...flags, "--force", "-o", temp.path("out.parquet")]);
    const exported = await duckDb(`select ${columns}, tcp_flags from '${temp.path("out.parquet")}'`);
    assert.deepEqual(exported.map(({ tcp_flags: _, ...row }) => line(row)), expected);
    assert.deepEqual(exported.map((row) => (row.tcp_flags & 2) !== 0), listed.map((row) => /SYN/.test(row.info)));
    const where = selection.length > 0 ? "where source = '10.9.0.1' or destination = '10.9.0.1'" : "";
    const query = `select ${columns} from packets ${where}`;
    assert.deepEqual(
      (await must("capseek", ["sql", path, query, "--deep", "--no-index", "--json"])).json().map(line),
      expected,
    );
  }
  await using capture = await open(MIXED);
  const count = async (where) =>
    (await all(sql(capture, `select 1 from packets where ${where}`, { deep: true }))).length;
  assert.deepEqual([await count("source = '10.0.0.7'"), await count("destination_port = 53")], [2, 1]);
});

Deno.test("TCP flags, and what each end of a flow sent, are tshark's", needs("tshark", hasDuckDb), async () => {
  using temp = scratch();
  const frames = await tshark(sample, [
    "frame.len",
    "tcp.flags",
    "tcp.srcport",
    "udp.srcport",
    "tcp.dstport",
    "udp.dstport",
  ]);
  await exportTable(sample, temp.path("packets.parquet"), { writeIndex: false });
  assert.deepEqual(
    (await duckDb(`select tcp_flags from '${temp.path("packets.parquet")}'`)).map((row) => row.tcp_flags),
    frames.map(([, flags]) => flags === "" ? null : Number(flags)),
  );
  const sent = (from, to) => {
    const own = frames.filter((it) => it[2] + it[3] === String(from) && it[4] + it[5] === String(to));
    return [own.length, own.reduce((sum, [length]) => sum + Number(length), 0)];
  };
  // Without a selection they come from the flow index, and with one from the packets.
  for (const selection of [{}, { from: 1 }]) {
    await exportTable(sample, temp.path("flows.parquet"), {
      table: "flows",
      writeIndex: false,
      overwrite: true,
      ...selection,
    });
    const rows = await duckDb(`select * from '${temp.path("flows.parquet")}' where protocol = 'TCP'`);
    assert.ok(rows.length > 1);
    for (const row of rows) {
      assert.deepEqual(
        [row.source_packets, row.source_bytes, row.destination_packets, row.destination_bytes].map(Number),
        [...sent(row.source_port, row.destination_port), ...sent(row.destination_port, row.source_port)],
      );
    }
  }
});

Deno.test("a flow index of version 0.3.0 lists flows as before, and directions come from the packets", async () => {
  using temp = scratch();
  const stored = (name) => Deno.readFileSync(`${root}testdata/stored/${name}`), bytes = stored("v1.pcapng");
  await using old = await open(bytes, { index: temp.file("index", stored("v1.names.capseek")) });
  await using fresh = await open(bytes);
  assert.deepEqual(await all(flows(old)), await all(flows(fresh)));
  const rows = await all(sql(old, "select * from flows"));
  assert.ok(rows.some((row) => row.destination_packets > 0));
  assert.deepEqual(rows, await all(sql(fresh, "select * from flows")));
  assert.deepEqual(Deno.readFileSync(temp.path("index")), stored("v1.names.capseek"));
});

Deno.test("directions come from a flow index without reading packets", async () => {
  const file = new CountingFile(captureOf(tcpConversation([["server", "x".repeat(3_000_000)]])));
  await using capture = await open(file);
  await indexFlows(capture);
  const query = "select source_packets, destination_packets from flows";
  const cost = await file.cost(async () =>
    assert.deepEqual(await all(sql(capture, query)), [{ source_packets: 4, destination_packets: 2057 }])
  );
  assert.ok(cost < 200_000, `${cost} bytes were read`);
});

Deno.test("more names than fit in memory are summed and ranked exactly", async () => {
  const count = 70_000, nameOf = (at) => `${String(at).padStart(5, "0")}.d${at % 3}.example`;
  const [frame] = udpConversation([["client", dns([nameOf(0)])]], ends("10.0.0.1", 53)),
    record = le.record(T0, 0, frame);
  const asked = [...range(0, count - 1), 5, 69_999, 69_999],
    bytes = join(le.pcapHeader(), new Uint8Array(record.length * asked.length));
  asked.forEach((at, place) => {
    const start = 24 + place * record.length;
    bytes.set(record, start);
    bytes.set(new TextEncoder().encode(nameOf(at).slice(0, 8).replace(".", "\x02")), start + 16 + 42 + 13);
  });
  await using capture = await open(bytes);
  const top = await all(library.names(capture, { sort: "count", limit: 3 }));
  assert.deepEqual(top.map((it) => [it.name, it.count, it.firstPacket]), [[nameOf(69_999), 3, 70_000], [
    nameOf(5),
    2,
    6,
  ], [nameOf(0), 1, 1]]);
  const byDomain = range(0, count - 1).sort((a, b) => b % 3 - a % 3 || b - a).map(nameOf);
  assert.equal(
    (await all(library.names(capture, { sort: "name", reverse: true }))).map((it) => it.name).join(),
    byDomain.join(),
  );
});

Deno.test("parts of several files warn that connections are cut at their ends", async () => {
  using temp = scratch();
  const frames = tcpConversation([["client", "hi"]]), said = [];
  const inputs = [0, 3].map((first) =>
    temp.file(`${first}.pcapng`, captureOf(frames.slice(first, first + 3), { first }))
  );
  for (const table of ["connections", "flows"]) {
    await exportTable(inputs, temp.path(`${table}/`), {
      table,
      onWarning: ({ message }) => said.push(`${table}: ${message}`),
    });
  }
  assert.match(said.join("\n"), /^connections: Each part is made from its own file[^\n]*$/);
});
