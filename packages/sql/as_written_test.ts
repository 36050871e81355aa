import assert from "node:assert/strict";
import { open, sql } from "capseek";
import { sample } from "testing/support.ts";

Deno.test("a query that means something else by name or application keeps its meaning", async () => {
  await using capture = await open(sample, { index: ":memory:" });
  const rows = (query) => Array.fromAsync(sql(capture, query));
  const joined = "from packets p join interfaces i on i.section = p.section and i.id = p.interface_id";
  for (
    const [bare, qualified] of [
      [`select name, count(*) n ${joined} group by name`, `select i.name, count(*) n ${joined} group by i.name`],
      [
        "select protocol as name, count(*) n from packets group by name",
        "select protocol as name, count(*) n from packets group by 1",
      ],
      [
        "select distinct application from packets p join sections s on s.number = p.section",
        "select distinct s.application from packets p join sections s on s.number = p.section",
      ],
    ]
  ) assert.deepEqual(await rows(bare), await rows(qualified), bare);
  const own = await rows("select name, application from packets, (select 1 from flows limit 1) where name is not null");
  assert.ok(own.length > 0);
  assert.deepEqual(await rows(`select p.name, p.application ${joined} where p.name is not null`), own);
});

/** A query's rows, and what it is told about its names. */
async function answerTo(query) {
  const told = [];
  await using capture = await open(sample, { index: ":memory:", onWarning: ({ message }) => told.push(message) });
  return { rows: await Array.fromAsync(sql(capture, query)), told: told.join("\n") };
}

Deno.test("a star gives the same columns and values, whatever else the query says", async () => {
  for (
    const [table, queries] of Object.entries({
      packets: [
        "select *, 1 as name from packets",
        "select *, 1 as application, 2 as tcp_flags from packets",
        "select * from (select *, 1 as name from packets) where name = 1",
        "select p.* from packets p join interfaces i on i.section = p.section and i.id = 0 where name = 'lo'",
        "with t as (select * from packets) select t.*, 'x' name from t /* natural */",
      ],
      flows: ["select *, 1 as source_bytes from flows", "select * from flows natural join (select 1 as source_bytes)"],
    })
  ) {
    const { rows: plain } = await answerTo(`select * from ${table}`), width = Object.keys(plain[0]).length;
    for (const query of queries) {
      const { rows } = await answerTo(query);
      assert.deepEqual(rows.map((row) => Object.fromEntries(Object.entries(row).slice(0, width))), plain, query);
    }
  }
});

Deno.test("a query is told which column it got, if and only if a name could mean two", async () => {
  const joined = "from packets p join interfaces i on i.section = p.section and i.id = p.interface_id";
  for (
    const [query, told] of [
      ["select *, 1 as name from packets", /two columns called name: "name" is packets.name, and "name:20"/],
      [`select name ${joined}`, /^name is taken for interfaces.name, and not for packets.name; put its table or alias/],
      ["select application from packets, sections", /^application is taken for sections.application/],
      ["select protocol as name from packets group by name", /^name is taken for the query's own alias/],
      ["select upper(name) as name from packets group by name", /name is taken for packets.name, and not for .* alias/],
      [
        "select sum(bytes) source_bytes from flows having source_bytes > 0",
        /own alias, and not for flows.source_bytes/,
      ],
      ["select coalesce(name, server) as name from connections group by name", /name is taken for connections.name/],
      ["select sum(source_bytes) source_bytes from flows having source_bytes > 0", /taken for flows.source_bytes, and/],
      ["with t(name) as (values ('a')) select 1 from packets natural join t", /natural join leaves that out.*USING/],
      ["select name, application, tcp_flags from packets where name is not null", /^$/],
      ["select protocol as name from packets order by name", /^$/],
      ["select name as name from packets group by name", /^$/],
      ["select name from interfaces", /^$/],
      [`select i.name, p.name ${joined}`, /^$/],
      ["select (select name from interfaces) from packets", /^$/],
      ["select * from packets where comment = 'name'", /^$/],
      ["select name, count from packets natural join names", /^$/],
    ]
  ) assert.match((await answerTo(query)).told, told, query);
  await assert.rejects(answerTo("select name from packets, connections"), /ambiguous column name: name/);
  const { rows } = await answerTo("select count(*) n from packets natural join names");
  assert.deepEqual(rows, (await answerTo("select count(*) n from packets p join names n on n.name = p.name")).rows);
});

Deno.test("the new tables take addresses and times as people write them", async () => {
  const query = "select count(*) n from connections where client = '0:0::1' and earliest_ns > '2001-01-01'";
  const plain = await answerTo("select count(*) n from connections where client = '::1'");
  assert.deepEqual(await answerTo(query), plain);
  assert.match((await answerTo("select * from endpoints where address = '10.0.0.0/8'")).told, /one IP address/);
});
