import assert from "node:assert/strict";
import * as fc from "fast-check";
import { seeded } from "testing/models.ts";
import { Grouping } from "./grouping.ts";
import { Ranking } from "./ranking.ts";
import { Records } from "./records.ts";

const [KEY, COUNT] = [0, 1];
const pause = () => Promise.resolve();
const merge = (into, at, from, fromAt) => into[at + COUNT] += from[fromAt + COUNT];

/** Texts of every length up to the longest, some of them not ASCII, in the order of their keys. */
const textOf = (key) => String(key).padStart(4, "0") + (key % 7 === 0 ? "é" : "x").repeat(key % 149);

const KINDS = {
  numbers: {
    layout: { width: 2 },
    hash: (records, at, seed) => Math.imul(records.numbers[at + KEY] ^ seed, 0x9e3779b1),
    compare: (a, at, b, bAt) => a.numbers[at + KEY] - b.numbers[bAt + KEY],
  },
  texts: {
    layout: { width: 2, textBytes: 300 },
    hash: (records, at, seed) => records.hashText(at, seed),
    compare: (a, at, b, bAt) => a.compareText(at, b, bAt),
  },
};

for (const [kind, { layout, hash, compare }] of Object.entries(KINDS)) {
  Deno.test(`records are grouped by ${kind} and ranked exactly, however little fits in memory`, async () => {
    const keys = fc.array(fc.nat(3000), { maxLength: 2500, size: "max" });
    await fc.assert(
      fc.asyncProperty(keys, fc.constantFrom(undefined, 0, 1, 5, 40), async (list, limit) => {
        const record = new Records(layout, 1), groups = new Grouping(layout, { hash, compare, merge }, 8);
        const order = (a, at, b, bAt) => b.numbers[bAt + COUNT] - a.numbers[at + COUNT] || compare(a, at, b, bAt);
        const ranking = new Ranking(layout, order, { limit, capacity: 16 });
        for (const key of list) {
          record.numbers.set([key, 1]);
          if (layout.textBytes) record.setText(textOf(key));
          groups.add(record, 0);
        }
        await groups.drain((records) => ranking.addAll(records), pause);
        const got = [];
        for await (const records of ranking.batches(pause)) {
          for (let at = 0; at < records.end; at += records.lengthAt(at)) {
            got.push([records.numbers[at + KEY], records.numbers[at + COUNT]]);
            if (layout.textBytes) assert.equal(records.textAt(at), textOf(records.numbers[at + KEY]));
          }
        }
        ranking.close();
        const want = [...Map.groupBy(list, (key) => key)].map(([key, { length }]) => [key, length]);
        assert.equal(ranking.count, want.length);
        assert.equal(got.join(" "), want.sort((a, b) => b[1] - a[1] || a[0] - b[0]).slice(0, limit).join(" "));
      }),
      seeded(15),
    );
  });
}

Deno.test("a text that is longer than its layout allows is refused, and not cut", () => {
  assert.throws(() => new Records(KINDS.texts.layout, 1).setText("x".repeat(301)), /301 bytes/);
});
