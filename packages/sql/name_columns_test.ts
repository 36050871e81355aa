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
  assert.deepEqual(Object.keys((await rows("select * from packets limit 1"))[0]).slice(-2), ["application", "name"]);
});
