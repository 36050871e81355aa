import assert from "node:assert/strict";
import zlib from "node:zlib";
import { RUN_BYTES } from "@capseek/codec";
import { TABLE_NAMES } from "@capseek/schema";
import { open, sql } from "capseek";
import { hex, join, le, parts, payload, T0_NS } from "testing/bytes.ts";
import {
  blocksIn,
  CountingFile,
  fails,
  must,
  packetsIn,
  refused,
  root,
  sample,
  scratch,
  trickle,
} from "testing/support.ts";

async function query(input, text, options) {
  await using capture = await open(input);
  return await Array.fromAsync(sql(capture, text, options));
}

Deno.test("the tables say what the library says, from any kind of input", async () => {
  const bytes = Deno.readFileSync(sample);
  const packets = (await packetsIn(sample)).map((p) => ({
    number: p.number,
    timestamp_ns: p.timestampNs,
    captured_length: p.capturedLength,
  }));
  const blocks = (await blocksIn(sample)).map(({ number, offset, length, type, kind }) => ({
    number,
    offset,
    length,
    type,
    kind,
  }));
  for (const input of [() => sample, () => zlib.gzipSync(bytes), () => new Blob([bytes]), () => trickle(bytes, 500)]) {
    assert.deepEqual(await query(input(), "select number, timestamp_ns, captured_length from packets"), packets);
    assert.deepEqual(await query(input(), "select number, offset, length, type, kind from blocks"), blocks);
    const joined =
      `select s.comment, i.name, f.packet_count, count(*) as n, sum(original_length) = bytes as agrees from flows f
      join packets p using (protocol, source_port) join sections s on s.number = p.section
      join interfaces i on i.section = s.number and i.id = p.interface_id where protocol = ?`;
    assert.deepEqual(await query(input(), joined, { parameters: ["UDP"] }), [
      { comment: "Log lines over UDP", name: "lo", packet_count: 20, n: 20, agrees: 1 },
    ]);
  }
});

Deno.test("the help and the manual list exactly the columns that each table has", async () => {
  const help = (await must("capseek", ["sql", "--help"])).out.replace(/\s+/g, " ");
  const manual = Deno.readTextFileSync(`${root}docs/sql.md`).replaceAll("`", "").replaceAll(",", "");
  for (const table of ["sections", "interfaces", "blocks", "packets", ...TABLE_NAMES]) {
    await using capture = await open(sample, { writeIndex: false });
    let columns;
    const options = {
      indicator: table === "hits" ? "127.0.0.1" : undefined,
      onColumns: (it) => columns = it.join(" "),
    };
    await Array.fromAsync(sql(capture, `select * from ${table} limit 1`, options));
    assert.ok(help.includes(`${table} ${columns} `) && manual.includes(` ${columns} `), table);
  }
});

Deno.test("a packet or time range comes from the index, without a scan", async () => {
  const file = new CountingFile(parts(le, "pcapng", 9000, () => 600).bytes);
  await using capture = await open(file);
  await capture.buildIndex();
  const cases = [
    ["packets(5000, 5002)", [5000, 5001, 5002]],
    ["packets where from_packet = 8999", [8999, 9000]],
    [`packets where since = ${T0_NS + 4_000_000_000n} and until = '2023-11-14T22:13:24.002Z'`, [4001, 4002]],
    ["blocks where from_packet = 7000 and to_packet = 7000", [7002]],
    ["blocks where from_block = 2 and to_block = 3", [2, 3]],
    ["packets(9001)", []],
  ];
  for (const [from, want] of cases) {
    const cost = await file.cost(async () => {
      assert.deepEqual(
        (await Array.fromAsync(sql(capture, `select number from ${from}`))).map((row) => row.number),
        want,
      );
    });
    assert.ok(cost <= RUN_BYTES, `${from}: ${cost}`);
  }
  const everything = () => Array.fromAsync(sql(capture, "select number from packets"));
  const cost = await file.cost(async () => assert.equal((await everything()).length, 9000));
  assert.ok(cost < 1.01 * file.bytes().length);
});

Deno.test("queries cannot write or attach", async () => {
  using temp = scratch();
  for (
    const text of [
      `attach '${temp.path("a")}' as a`,
      `vacuum into '${temp.path("a")}'`,
      "/* select */ create table t (a)",
      "pragma query_only = off",
      "delete from flows",
      "with x as (select 1) insert into flows (number) select * from x returning number",
      `select 1; attach '${temp.path("a")}' as a`,
      "select load_extension('none')",
      "select * from nowhere",
      "select * from packets where since = 'soon'",
    ]
  ) await fails(query(sample, text), "INVALID_ARGUMENT");
  assert.deepEqual(temp.list(), []);
  await fails(query(join(parts(le, "pcapng", 2).bytes, payload(99)), "select count(*) from packets"), "TOO_LARGE");
});

Deno.test("times stay exact, and a capture's text cannot become a formula or a control sequence", async () => {
  using temp = scratch();
  const packet = (ticks, comment) =>
    le.epb(ticks, hex("00"), { id: ticks > 2n ** 63n ? 1 : 0, list: [le.option(1, comment)] });
  const comments = ['=HYPERLINK("x")', " +1", "@a;-b", "\t=1", "a\x1b,b"];
  const interfaces = [le.idb(1, 0, [le.option(9, hex("09"))]), le.idb()];
  const path = temp.file(
    "a",
    join(le.shb(), interfaces, comments.map((it, at) => packet(at ? T0_NS + 1n : 2n ** 64n - 1n, it))),
  );
  const print = (...flags) =>
    must("capseek", ["sql", path, "select timestamp_ns, comment, -number as n from packets", ...flags]);
  assert.deepEqual((await print("--csv")).lines, [
    "timestamp_ns,comment,n",
    `18446744073709551615000,"'=HYPERLINK(""x"")",-1`,
    `1700000000000000001,"' +1",-2`,
    `1700000000000000001,"'@a;'-b",-3`,
    `1700000000000000001,"\\t=1",-4`,
    `1700000000000000001,"a\\u001b,b",-5`,
  ]);
  assert.deepEqual((await print("--json")).json()[1], { timestamp_ns: "1700000000000000001", comment: " +1", n: -2 });
  assert.match((await print()).lines[5], /^ {4}1700000000000000001 {2}a\\u001b,b +-5$/);
  assert.match((await refused(["sql", path, "select nothing"])).err, /^capseek: Cannot run the query: .*\n$/);
});

Deno.test("a long scan gives each row once", async () => {
  const { header, packets } = parts(le, "pcap", 1000, () => 1);
  const bytes = join(header, Array(410).fill(join(packets)));
  const rare = await query(bytes, "select number from packets where number in (7, 409999)");
  assert.deepEqual(rare, [{ number: 7 }, { number: 409_999 }]);
  assert.deepEqual(await query(zlib.gzipSync(bytes), "select count(*) as n, max(number) as last from blocks"), [
    { n: 410_001, last: 410_001 },
  ]);
});

Deno.test("a range under OR or a comparison is refused, not answered wrongly", async () => {
  const numbersWhere = async (condition) =>
    (await query(sample, `select number from packets where ${condition}`)).map((row) => row.number);
  for (
    const condition of [
      "(from_packet = 1 and to_packet = 2) or (from_packet = 5 and to_packet = 6)",
      "to_packet = 2 or number = 50",
      "since = 0 or protocol = 'UDP'",
      "from_packet > 5",
      "from_packet in (1, 19)",
      "from_packet = 1 and from_packet = 2",
    ]
  ) {
    await fails(numbersWhere(condition), "INVALID_ARGUMENT", /UNION ALL|only be constrained by the '='/);
  }
  assert.deepEqual(await numbersWhere("from_packet = -3 and (number = 110 or number = 112 or protocol = 'UDP')"), [
    110,
    112,
  ]);
});

Deno.test("a join does not read the capture again for each row", async () => {
  const file = new CountingFile(parts(le, "pcapng", 5000).bytes);
  const text = "select count(*) as n from packets p join blocks b on b.number = p.block";
  assert.deepEqual(await query(file, text), [{ n: 5000 }]);
  assert.ok(file.bytesRead < 20 * file.bytes().length);
});

Deno.test("dropped_packets is NULL where drops were not recorded", async () => {
  const statistics = [0, 5].map((count, id) => le.isb(id, [le.option(5, le.u64(count))]));
  const rows = await query(
    join(le.shb(), le.idb(), le.idb(), le.idb(), statistics),
    "select dropped_packets from interfaces",
  );
  assert.deepEqual(rows.map((row) => row.dropped_packets), [0, 5, null]);
});
