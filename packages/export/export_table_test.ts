import assert from "node:assert/strict";
import { exportTable, MemoryFile, open, sql } from "capseek";
import { join, le, parts, payload, T0, T0_NS } from "testing/bytes.ts";
import { duckDb, duckDbText, hasDuckDb } from "testing/duckdb.ts";
import { ethernet, ipv4, ipv6, ports } from "testing/packets.ts";
import { cli, fails, must, needs, range, sample, scratch, tshark } from "testing/support.ts";
import { openSink } from "@capseek/handlers/sink";
import { ParquetFile } from "./parquet/parquet_file.ts";

const duck = needs(hasDuckDb);

async function sqlText(input, query) {
  await using capture = await open(input, { writeIndex: false });
  return (await Array.fromAsync(sql(capture, query))).map((row) => Object.values(row).map((it) => String(it ?? "")));
}

const varied = join(
  le.shb(),
  le.idb(),
  le.epb(T0 * 1e6, ethernet(0x800, ipv4(6, "10.0.0.1", "10.0.0.2", ports(1, 65535))), { original: 2 ** 32 - 1 }),
  le.epb(5, ethernet(0x86dd, ipv6(17, 1, 2, ports(53, 0))), { list: [le.option(1, "é😀"), le.option(1, "two")] }),
  le.spb(payload(20)),
  le.shb(),
  le.idb(147),
  le.epb(7, payload(3), { list: [le.option(1, "\uffee".repeat(200))] }),
);

Deno.test("exportTable gives what SQL does, for both tables and for many files", duck, async () => {
  using temp = scratch();
  const one = temp.file("varied.pcapng", varied);
  for (const input of [one, sample, [one, sample]]) {
    for (const table of ["packets", "flows"]) {
      const out = temp.path("out.parquet");
      await exportTable(input, out, { table, overwrite: true, writeIndex: false });
      await using capture = await open(input, { writeIndex: false });
      const [first] = await Array.fromAsync(sql(capture, `select * from ${table} limit 1`));
      const query = (from) =>
        `select ${Object.keys(first).filter((it) => it !== "time").map((it) => `"${it}"`)} from ${from} order by 1`;
      assert.deepEqual(await duckDbText(query(`'${out}'`)), await sqlText(input, query(table)));
    }
  }
});

Deno.test("export of a selection from a pipe to a pipe agrees with tshark", needs(hasDuckDb, "tshark"), async () => {
  using temp = scratch();
  const { bytes } = await must("capseek", ["export", "-", "--port", "48514", "-o", "-"], {
    input: Deno.readFileSync(sample),
  });
  const fields = ["frame.number", "frame.time_epoch", "frame.len", "udp.dstport"];
  const expected = await tshark(sample, fields, "-Y", "udp.port == 48514 && !icmp && !icmpv6");
  assert.ok(expected.length > 0);
  assert.deepEqual(
    await duckDbText(
      `select number, timestamp_ns, epoch_us(time), original_length, destination_port from '${
        temp.file("out.parquet", bytes)
      }'`,
    ),
    expected.map((
      [number, time, ...rest],
    ) => [number, time.replace(".", ""), time.replace(".", "").slice(0, -3), ...rest]),
  );
});

Deno.test("exportTable gives the flows of a selection", duck, async () => {
  using temp = scratch();
  const out = temp.path("out.parquet");
  await exportTable(sample, out, { table: "flows", port: 48514, writeIndex: false });
  const expected = await sqlText(
    sample,
    "select number, bytes, latest_ns / 1000 from flows where 48514 in (source_port, destination_port)",
  );
  assert.ok(expected.length > 0);
  assert.deepEqual(await duckDbText(`select number, bytes, epoch_us(latest_time) from '${out}'`), expected);
});

Deno.test("exportTable rounds times down, and warns of those that do not fit", duck, async () => {
  using temp = scratch();
  const clock = (exponent, offset = 0) =>
    le.idb(1, 0, [le.option(9, Uint8Array.of(exponent)), le.option(14, le.u64(offset))]);
  const at = (id, ticks) => le.epb(ticks, payload(4), { id });
  const bytes = join(le.shb(), clock(9, -1), clock(9), clock(0), [
    at(0, 999_999_999),
    at(1, 2n ** 63n - 1n),
    at(0, 0),
    at(1, 2n ** 63n),
    at(2, 2n ** 62n),
  ]);
  const [out, warnings] = [temp.path("out.parquet"), []];
  await exportTable(bytes, out, { onWarning: ({ message }) => warnings.push(message) });
  assert.deepEqual(await duckDbText(`select timestamp_ns, epoch_us(time) from '${out}'`), [
    ["-1", "-1"],
    ["9223372036854775807", "9223372036854775"],
    ["-1000000000", "-1000000"],
    ["", "9223372036854775"],
    ["", ""],
  ]);
  assert.match(warnings.join(), /2 times outside the years 1677 to 2262/);
  assert.deepEqual(await duckDbText(`select typeof(time) from '${out}' limit 1`), [["TIMESTAMP WITH TIME ZONE"]]);
});

Deno.test("exportTable records the bounds of each row group", duck, async () => {
  using temp = scratch();
  const [count, record] = [140_000, le.record(T0, 0, payload(1))];
  const records = new Uint8Array(count * record.length);
  for (let at = 0; at < count; at++) {
    records.set(record, at * record.length);
    new DataView(records.buffer).setUint32(at * record.length + 4, at, true);
  }
  const out = temp.path("out.parquet");
  await exportTable(join(le.pcapHeader(), records), out);
  const bounds = (column) =>
    duckDbText(
      `select stats_min_value, stats_max_value from parquet_metadata('${out}') where path_in_schema = '${column}'`,
    );
  assert.deepEqual(await bounds("number"), [["1", "131072"], ["131073", "140000"]]);
  assert.deepEqual((await bounds("time"))[1], ["2023-11-14 22:13:20.131072+00", "2023-11-14 22:13:20.139999+00"]);
  const right = `select count(*) from '${out}' where timestamp_ns = ${T0_NS} + (number - 1) * 1000 and source is null`;
  assert.deepEqual(await duckDbText(right), [[String(count)]]);
});

Deno.test("ParquetFile keeps extreme values, and its statistics hide none of them", duck, async () => {
  using temp = scratch();
  const texts = ["", "a", "\uffee", "😀", "😀".repeat(100), null];
  const integers = [0, 2 ** 31 - 1, null, 1];
  const rows = range(0, 599).map((
    at,
  ) => [integers[at % 4], at % 3 * 2 ** 45 + at, at < 300 ? texts[at % 6] : `${at}`.repeat(20_000)]);
  const sink = await openSink(temp.path("out.parquet"), "c");
  const file = await ParquetFile.open(sink, ["int32", "int64", "text"].map((type) => ({ name: `a_${type}`, type })));
  for (const row of rows) {
    row.forEach((value, at) => file.set(at, value));
    if (file.endRow()) await file.flush();
  }
  await file.finish();
  await sink.close();
  const from = `from '${temp.path("out.parquet")}'`;
  assert.ok(
    JSON.stringify(await duckDbText(from)) === JSON.stringify(rows.map((row) => row.map((it) => String(it ?? "")))),
  );
  for (const text of texts.slice(0, -1)) assert.equal((await duckDb(`${from} where a_text = '${text}'`)).length, 50);
  const [{ groups }] = await duckDb(
    `select num_row_groups as groups from parquet_file_metadata('${temp.path("out.parquet")}')`,
  );
  assert.ok(groups > 1, "long text ends a row group early");
});

Deno.test("ParquetFile's footer holds any number of row groups", duck, async () => {
  using temp = scratch();
  for (const count of [14, 15, 200]) {
    const sink = await openSink(temp.path("out.parquet"), "w");
    const file = await ParquetFile.open(sink, [{ name: "number", type: "int64" }]);
    for (const number of range(1, count)) {
      file.set(0, number);
      file.endRow();
      await file.flush();
    }
    await file.finish();
    await sink.close();
    assert.equal((await duckDbText(`from '${temp.path("out.parquet")}'`)).join(), range(1, count).join());
  }
});

Deno.test("exportTable writes the columns although nothing matches, and says so", duck, async () => {
  using temp = scratch();
  const [out, codes] = [new MemoryFile(), []];
  await using capture = await open(sample, { writeIndex: false });
  assert.deepEqual(await exportTable(capture, out, { port: 1, onWarning: ({ code }) => codes.push(code) }), {
    rowCount: 0,
  });
  assert.deepEqual(await duckDbText(`select count(time) from '${temp.file("out.parquet", out.bytes())}'`), [["0"]]);
  assert.ok(codes.includes("NO_MATCH"));
});

Deno.test("exportTable leaves nothing after a failure, and replaces nothing unasked", async () => {
  using temp = scratch();
  const { bytes, header, packets } = parts(le, "pcapng", 3);
  const [good, out] = [temp.file("good", bytes), temp.path("out.parquet")];
  const damaged = join(header, packets[0], le.u32(6), le.u32(13), packets);
  await fails(exportTable(damaged, out), "MALFORMED");
  await assert.rejects(exportTable(good, out, { signal: AbortSignal.abort() }), { name: "AbortError" });
  await fails(exportTable(good, out, { table: "blocks" }), "INVALID_ARGUMENT", /one of packets, connections, requests/);
  await fails(exportTable(good, temp.path("out.pcap")), "INVALID_ARGUMENT", /capture's name/);
  await fails(exportTable(good, good, { overwrite: true }), "INVALID_ARGUMENT", /itself an input/);
  assert.deepEqual(temp.list(), ["good"]);
  temp.file("out.parquet", payload(5));
  const { code, err } = await cli(["export", good, "-o", out]);
  assert.deepEqual([code, Deno.statSync(out).size], [1, 5]);
  assert.match(err, /--force replaces it/);
});
