import assert from "node:assert/strict";
import Sqlite from "better-sqlite3";
import * as fc from "fast-check";
import { formatTime, RUN_BYTES } from "@capseek/codec";
import { endpointsOf, indexFlows, open, sql } from "capseek";
import { hex, join, le, payload, T0_NS } from "testing/bytes.ts";
import { ethernet, ipv4, ipv6, ports } from "testing/packets.ts";
import { blocksIn, CountingFile, packetsIn, range, sample, scratch } from "testing/support.ts";
import { Random } from "../../tools/random.ts";

/** Milliseconds from the start, a little out of order. */
const nsOf = (at) => T0_NS + BigInt(at + (at * 7) % 5) * 1_000_000n;

function packet(at, padding) {
  const body = join(ports(1000 + at % 7, at % 1500 === 9 ? 53 : 80), payload(padding));
  const data = at % 11 === 0
    ? ethernet(0x0806, hex("0001 0800 0604 0001 000000000001 0a000001 000000000000 0a000002"))
    : at % 13 === 0
    ? ethernet(0x86dd, ipv6(17, 1, 2 + at % 3, body))
    : ethernet(0x0800, ipv4(at % 4 ? 6 : 17, `10.0.0.${at === 2000 ? 99 : at % 5}`, "10.0.1.1", body));
  return at % 97 === 0 ? le.spb(data) : le.epb(nsOf(at) / 1000n, data);
}

const sectionsOf = (padding) =>
  [[1, 1100], [1101, 1100], [1101, 2400]].map(([from, to]) =>
    join(le.shb(), le.idb(), range(from, to).map((at) => packet(at, padding)))
  );

/** The capture in ordinary tables, made without SQL's own code. */
async function plainTables(bytes) {
  const database = new Sqlite(":memory:").defaultSafeIntegers();
  database.exec(
    `CREATE TABLE packets (number INTEGER PRIMARY KEY, timestamp_ns, time, section INTEGER, protocol TEXT COLLATE NOCASE,
    source, source_port INTEGER, destination, destination_port INTEGER);
    CREATE TABLE blocks (number INTEGER PRIMARY KEY, section INTEGER, packet INTEGER)`,
  );
  const packets = await packetsIn(bytes);
  const insert = database.prepare("INSERT INTO packets VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)");
  for (const it of packets) {
    const { protocol, source, sourcePort, destination, destinationPort } = endpointsOf(it) ?? {};
    const time = it.timestampNs && formatTime(it.timestampNs);
    const ends = [protocol, source, sourcePort, destination, destinationPort];
    insert.run(it.number, it.timestampNs, time, it.section, ends.map((value) => value ?? null));
  }
  const packetAt = new Map(packets.map((it) => [it.blockNumber, it.number]));
  const insertBlock = database.prepare("INSERT INTO blocks VALUES (?, ?, ?)");
  for (const { number, section } of await blocksIn(bytes)) {
    insertBlock.run(number, section, packetAt.get(number) ?? null);
  }
  return database;
}

const numbers = fc.oneof(fc.constantFrom(-1, 0, 1, 1024, 1100, 1101, 2400, 2401), fc.integer({ min: 1, max: 2400 }));
const VALUES = {
  number: fc.oneof(numbers, numbers.map((n) => `'${n}'`), numbers.map((n) => `${n}.5`), numbers.map((n) => `${n} + 1`)),
  section: fc.constantFrom(0, 1, 2, 3, 4, "'2'", 1.5),
  timestamp_ns: fc.oneof(numbers.map(nsOf), numbers.map((n) => `${nsOf(n)}.0`)),
  time: numbers.map((n) => `'${formatTime(nsOf(n))}'`),
  source: fc.constantFrom("'10.0.0.99'", "'10.0.0.1'", "'2001:db8::1'", "'::ffff:10.0.0.1'", "'x'"),
  destination: fc.constantFrom("'10.0.1.1'", "'10.0.0.2'", "'2001:db8::3'"),
  source_port: fc.constantFrom(1001, 53, 70000),
  destination_port: fc.constantFrom(53, "'53'", 80, 53.5),
  protocol: fc.constantFrom("'tcp'", "'UDP'"),
};
const PATTERNS = fc.constantFrom(
  "like '% %'",
  "like '%T22:13:21%'",
  "like '1%'",
  "glob '*[ ]*'",
  "like '% 1%' escape ' '",
);
const comparison = fc.constantFrom(...Object.keys(VALUES)).chain((name) => {
  const value = fc.oneof({ arbitrary: VALUES[name], weight: 15 }, { arbitrary: fc.constant("null"), weight: 1 });
  const [operator, not] = [fc.constantFrom("=", "=", "<", "<=", ">", ">=", "!=", "is"), fc.constantFrom("", "", "not")];
  return fc.oneof(
    fc.tuple(operator, value).map(([op, a]) => `p.${name} ${op} ${a}`),
    fc.tuple(operator, value).map(([op, a]) => `${a} ${op} p.${name}`),
    fc.tuple(not, value, value).map(([not, a, b]) => `p.${name} ${not} between ${a} and ${b}`),
    fc.tuple(not, fc.array(value, { maxLength: 3 })).map(([not, list]) => `p.${name} ${not} in (${list})`),
    fc.tuple(not, PATTERNS).map(([not, pattern]) => `p.${name} ${not} ${pattern}`),
    fc.tuple(value, value).map(([a, b]) => `p.${name} in (select ${a} union select ${b})`),
  );
});
const { condition } = fc.letrec((tie) => ({
  condition: fc.oneof(
    { maxDepth: 2, withCrossShrink: true },
    comparison,
    fc.tuple(tie("condition"), fc.constantFrom("and", "or", "and not"), tie("condition")).map((it) =>
      `(${it.join(" ")})`
    ),
  ),
}));
const SHAPES = [
  (a) => `select number, time, source from packets p where ${a} order by number`,
  (a) => `select number from packets p where ${a} order by number limit 5 offset 1030`,
  (a) => `select count(*), max(number) from packets p where ${a}`,
  (a, b) => `with t as (select * from packets p where ${a}) select sum(number) from t p where ${b}`,
  (a, b) =>
    `select count(*), count(p.number) from blocks b left join packets p on p.number = b.packet and ${a} where ${b}`,
  (a) => `select count(*), count(b.number) from packets p left join blocks b on p.number = b.number and ${a}`,
  (a) => `select count(*) from blocks b full join packets p on p.number = b.number and ${a}`,
  (a, b) => `select number from packets p where ${a} except select number from packets p where ${b} order by 1`,
  (a) => `select count(*) from packets q where exists (select 1 from packets p where p.number = q.number + 1 and ${a})`,
  (a) => `select number from (select * from packets order by number desc limit 1500) p where ${a} order by 1`,
  (a) => `select count(*) from blocks p where ${/_|time|source|dest|prot/.test(a) ? "packet > 1100" : a}`,
];

const valuesOf = async (capture, text, options) =>
  (await Array.fromAsync(sql(capture, text, options))).map((row) => Object.values(row).map(String).join());

Deno.test("every query gives the rows that it gives on plain tables", async () => {
  using temp = scratch();
  const sections = sectionsOf(0);
  const plain = await plainTables(join(sections));
  await using one = await open(join(sections));
  await using many = await open([temp.file("a", join(sections.slice(0, 2))), temp.file("b", sections[2])]);
  await indexFlows(one);
  const agrees = async (capture, text) =>
    assert.equal(
      (await valuesOf(capture, text)).join(";"),
      plain.prepare(text).raw().all().map((row) => row.map(String)).join(";"),
    );
  const queries = fc.tuple(fc.constantFrom(...SHAPES), condition, condition).map(([shape, a, b]) => shape(a, b));
  await fc.assert(fc.asyncProperty(fc.boolean(), queries, (isOne, text) => agrees(isOne ? one : many, text)), {
    seed: 17,
    numRuns: 250,
  });
  for (
    const text of [
      "select count(*), min(number), max(time), max(timestamp_ns) - min(timestamp_ns) from packets",
      "select count(*) from packets where time not like '% %'",
      "select count(*), source from packets",
      "select count(time), count(*) filter (where section = 1) from packets",
      "select max(number), count(*) over () from blocks",
      "select (select max(p.number) from blocks limit 1) from packets p",
      "select distinct section from packets limit 2",
      "select -number as number from packets order by number limit 2",
      "select number, row_number() over (order by number desc) from packets order by number limit 2",
      "with packets as (select 5 as number) select count(*) from packets, main.packets q where q.number < 3",
      "with t as (select number from packets) select 1",
      "select number from (select number from packets limit 3) limit 9 offset 1",
      "select count(*) from packets join blocks using (number) where number < 9 and packet > 2",
      "select number from packets where source = '2001:DB8::1' collate nocase order by number limit 2",
    ]
  ) await agrees(one, text);
  plain.close();
});

Deno.test("a condition on any column and any value picks the same rows with and without pushdown", async () => {
  await using capture = await open(join(sectionsOf(0)));
  await indexFlows(capture);
  const odd = [
    ..."null true -1 0 1e3 1e30 -1e999 9223372036854775807 -9223372036854775808 0x10 x'31' '' '1e3' '07' '+7' '2023' '9999' '0000'"
      .split(" "),
    ...["' 7'", "'2023-11-14 22:13:21'", "'2023-11-14t22:13:21.000000000z'", "'2023-11-14T23:13:21.0000+01:00'"],
    ...["'0.0.0.0'", "'::'", "'2001:DB8::1'", "(select max(first_packet) from sections)", "section"],
  ];
  const random = new Random(24);
  const pick = (list) => list[random.below(list.length)];
  for (const table of ["packets", "blocks"]) {
    const rows = await Array.fromAsync(sql(capture, `select * from ${table}`));
    const narrowing = Object.keys(rows[0]).filter((name) => name in VALUES || name === "packet");
    const value = (name) => {
      const own = pick(rows)[name];
      const text = random.below(3) === 0 ? pick(odd) : typeof own === "string" ? `'${own}'` : String(own);
      return random.below(4) ? text : pick([
        `cast(${text} as ${pick(["text", "real", "integer"])})`,
        `${text} collate nocase`,
        `(select ${text})`,
        `lower(${text})`,
      ]);
    };
    const condition = (depth) => {
      if (depth > 0 && random.below(2)) {
        return `(${condition(depth - 1)} ${pick(["and", "or", "or not"])} ${condition(depth - 1)})`;
      }
      const name = pick(random.below(4) ? narrowing : Object.keys(rows[0]));
      const [column, a, b, operator] = [
        `"${name}"`,
        value(name),
        value(name),
        pick(["=", "=", "<", "<=", ">", ">=", "!=", "is"]),
      ];
      return pick([
        `${column} ${operator} ${a}`,
        `${a} ${operator} ${column}`,
        `${column} between ${a} and ${b}`,
        `${column} in (${a}, ${b})`,
        `${column} in (select ${a})`,
        `${a} between ${column} and ${b}`,
      ]);
    };
    for (let run = 0; run < 150; run++) {
      const where = condition(2);
      const answer = (text) => valuesOf(capture, `select count(*), sum(number) from ${table} where ${text}`);
      // The planner does not look into a CASE.
      assert.deepEqual(await answer(where), await answer(`case when ${where} then 1 end`), where);
    }
  }
});

Deno.test("ordinary conditions read only the runs that can match", async () => {
  const file = new CountingFile(join(sectionsOf(2000)));
  await using capture = await open(file);
  await indexFlows(capture);
  const cases = [
    ["select number from packets where number = ?", [2001], "2001"],
    ["select count(*) from packets where number in (7, 2300)", [], "2"],
    ["select count(*) from packets where number between 2 and 3 or number > 2399", [], "3"],
    [`select number from packets where timestamp_ns = ${nsOf(2000)}`, [], "2000"],
    ["select min(number) from packets where time >= '2023-11-14 22:13:22.395'", [], "2392"],
    ["select count(*) from packets where section = 2", [], "0"],
    ["select number from packets where source = '10.0.0.99'", [], "2000"],
    ["select count(*) from packets where destination_port = '53' or source_port = 53", [], "2"],
    ["select count(*), 'since' from packets", [], "2400,since"],
    ["select number from packets order by number desc limit 1", [], "2400"],
    ["select number from (select * from packets) where protocol = 'udp' limit 1", [], "4"],
    ["select kind from blocks where number = 2000", [], "enhancedPacket"],
    ["select count(*) from packets where number in (select first_packet from sections)", [], "2"],
  ];
  for (const [text, parameters, want] of cases) {
    const cost = await file.cost(async () =>
      assert.deepEqual(await valuesOf(capture, text, { parameters }), [want], text)
    );
    assert.ok(cost <= 3 * RUN_BYTES && file.bytes().length > 8 * RUN_BYTES, `${text}: ${cost}`);
  }
});

Deno.test("a constant in another spelling matches, or a warning says why it cannot", async () => {
  const cases = [
    ["protocol = 'udp' and number < 5", 1],
    ["protocol = 17 and number < 5", 1],
    ["destination = '2001:0DB8:0::3' and number < 14", 1],
    ["time >= '2023-11-14 22:13' and time < '2023-11-14T23:13:20.005+01:00'", 2],
    ["time < datetime(1700000000, 'unixepoch', '+1 hour') and number = 1", 1],
    ["time like '2023-11-14 22:13%' and number = 1", 1],
    [`timestamp_ns = '${nsOf(1)}'`, 1],
    ["number in (select n from (select number n, time t from packets) where t < '2023-11-14 22:13:20.004')", 1],
    ["time < (select datetime(min(time), '+1 day') from packets where number = 1) and number = 2", 1],
    [
      "exists (with w(a, b) as (values ('2023-11-14 22:13', '2023-11-14 22:13:20.003')) select 1 from w where time between a and b)",
      1,
    ],
    ["exists (select 1 from (select '2023-11-14T23:13:20.003+01:00' as t) where time = t)", 1],
    [
      "number < 14 and exists (with ioc(ip) as (values ('2001:0DB8:0::3')) select 1 from ioc where destination = ip)",
      1,
    ],
    ["time = '2023-11-14 22:13'", 0, /one nanosecond/],
    ["time < 1700000001", 0, /timestamp_ns is a number/],
    ["until = 1700000001", 0, /until counts nanoseconds.*for seconds/],
    ["timestamp_ns < 1700000001000", 0, /for milliseconds/],
    ["protocol = 'DNS'", 0, /one of ICMP/],
    ["source = '10.0.0.0/8'", 0, /one IP address/],
    ["destination_port = 'http'", 0, /a number/],
  ];
  const bytes = sectionsOf(0)[0];
  for (const [where, count, warned] of cases) {
    let warnings = "";
    await using capture = await open(bytes, { onWarning: ({ message }) => warnings += message });
    assert.deepEqual(await valuesOf(capture, `select count(*) from packets where ${where}`), [String(count)], where);
    assert.match(warnings, warned ?? /^$/, where);
  }
});

Deno.test("hidden columns take their values from other tables too", async () => {
  await using capture = await open(sample);
  const firsts = await valuesOf(capture, "select number from flows order by 1");
  for (
    const from of [
      "flows f join packets p on p.from_packet = f.number and p.to_packet = f.number",
      "flows f, packets(f.number, f.number) p",
      "flows f left join packets(f.number /* ) */) as p on to_packet = f.number",
      "flows f, packets p where since = f.earliest_ns and until = f.earliest_ns + 1 and p.number = f.number",
    ]
  ) assert.deepEqual(await valuesOf(capture, `select p.number from ${from} order by 1`), firsts, from);
  const byTime = "select b.packet from flows f, blocks b where since = f.earliest_ns and from_packet = f.number " +
    "and to_packet = f.number order by 1";
  assert.deepEqual(await valuesOf(capture, byTime), firsts);
  const nested = "select (select min(number) from packets(f.number)) from flows f order by 1";
  assert.deepEqual(await valuesOf(capture, nested), firsts);
});

Deno.test("a signal stops a query while it reads", async () => {
  const stop = new AbortController();
  const file = new CountingFile(join(sectionsOf(2000)));
  await using capture = await open(file);
  await capture.buildIndex();
  const read = file.read.bind(file);
  file.read = (buffer) => (stop.abort(new Error("stopped")), read(buffer));
  const summing = () => valuesOf(capture, "select sum(captured_length) from packets", { signal: stop.signal });
  assert.ok(await file.cost(() => assert.rejects(summing, /stopped/)) < file.bytes().length / 2);
});
