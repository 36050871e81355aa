import assert from "node:assert/strict";
import fs from "node:fs";
import { append, merge, open, slice, split } from "capseek";
import { be, join, le, payload } from "testing/bytes.ts";
import { edited, scratch, trickle } from "testing/support.ts";

const packet = (time, drops, b = le) =>
  b.epb(time, payload(8), { list: drops === undefined ? [] : [b.option(4, b.u64(drops))] });
const statistics = (start, drops) => le.isb(0, [le.option(2, le.ticks(start)), le.option(5, le.u64(drops))]);
const capture = (...blocks) => join(le.shb(), le.idb(), blocks);
const quiet = { onWarning() {}, overwrite: true };

async function dropped(input) {
  await using opened = await open(input, quiet);
  return (await opened.summary()).droppedPackets;
}

Deno.test("joined captures report the drops of their inputs, however each counts them", async () => {
  using temp = scratch();
  const out = temp.path("out.pcapng");
  const raw = (...blocks) => join(le.shb(), le.idb(101), blocks);
  const counted = capture(packet(2), statistics(1, 30));
  const cases = [
    [130, capture(packet(1, 60), packet(3, 40)), counted],
    [130, join(be.shb(), be.idb(), packet(3, 100, be)), counted],
    [130, capture(le.pb(3, payload(8), { drops: 100 })), counted],
    [130, capture(packet(3, 100), statistics(2, 100)), counted],
    [130, raw(packet(1, 100)), raw(packet(2), statistics(1, 30))],
    [130, raw(packet(1), statistics(2, 100)), raw(packet(2), statistics(1, 30))],
    [
      150,
      capture(packet(1), statistics(1, 40), statistics(1, 100)),
      capture(packet(2), statistics(1, 120), statistics(1, 150)),
    ],
    [150, capture(packet(1, 100), statistics(1, 100)), capture(packet(2, 50), statistics(1, 150))],
  ];
  for (const [at, [total, first, second]] of cases.entries()) {
    for (const [a, b] of [[first, second], [second, first]]) {
      const appended = (sameSection) => (fs.writeFileSync(out, a), append(out, [b], { onWarning() {}, sameSection }));
      const edits = [
        () => merge([a, b], out, quiet),
        () => merge([a, b], out, { ...quiet, sort: true }),
        () => slice([a, b], out, quiet),
        () => slice([a, b], out, { ...quiet, sort: true }),
        () => appended(false),
        () => appended(true),
      ];
      for (const input of [[a, b], join(a, b), trickle(join(a, b), 50)]) {
        assert.equal(await dropped(input), total, `${at}`);
      }
      for (const edit of edits) {
        await edit();
        assert.equal(await dropped(out), total, `${at}: ${edit}`);
      }
    }
  }
});

Deno.test("an edit warns if the packets that it leaves out may take drop counts with them", async () => {
  using temp = scratch();
  const told = (warnings) => warnings.filter(({ message }) => /too few drops/.test(message)).length;
  const input = capture(packet(1, 0), packet(2, 100), packet(3, 7));
  const transform = ({ number }) => number === 1 ? undefined : null;
  for (const options of [{ dedupe: true }, { to: 1 }, { limit: 1 }, { transform }, {}]) {
    const expected = Object.keys(options).length;
    assert.equal(told((await edited(slice, input, options)).warnings), expected);
    assert.equal(told((await edited(merge, [input], options)).warnings), expected);
    assert.equal(told((await edited(slice, capture(packet(1), packet(2)), options)).warnings), 0);
    assert.equal(told((await edited(slice, capture(packet(1, 5), packet(2, 0)), { to: 1 })).warnings), 0);
    if (options.limit) continue;
    const warnings = [];
    await split(input, temp.folder, { ...quiet, ...options, every: 1, onWarning: (it) => warnings.push(it) });
    assert.equal(told(warnings), expected);
  }
});
