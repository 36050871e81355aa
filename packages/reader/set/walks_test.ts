import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { open } from "capseek";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { numbers, range, scratch } from "testing/support.ts";

/** Four files of up to three sections, some compressed. With `damaged`, some end in a bad block and a packet behind it. */
function filesFor(seed, damaged) {
  const random = (count) => (seed = seed * 48271 % 2147483647) % count;
  const sectionOf = [];
  let sectionCount = 0;
  const files = range(0, 3).map((file) => {
    const blocks = range(0, random(3)).map((at) => {
      sectionCount++;
      const packets = range(at === 0 ? 0 : 1, random(5)).map(() =>
        le.epb((T0 + sectionOf.push(sectionCount)) * 1e6, payload(60))
      );
      return [le.shb(), le.idb(), packets, random(2) ? le.nrb() : []];
    });
    const bad = [le.epb(0, payload(60)).fill(7, -4), le.epb(0, payload(60))];
    const bytes = join(blocks, damaged && (file === 1 || random(2)) ? bad : []);
    return random(3) ? bytes : gzipSync(bytes);
  });
  return { files, sectionOf, sectionCount };
}

async function stepped(step) {
  const found = [];
  for (let item; (item = await step());) found.push(item);
  return found;
}

for (const seed of range(1, 8)) {
  const [allowDamage, indexed] = [seed % 2 === 0, seed > 4];
  Deno.test(`every walk through many files agrees with the forward walk, seed ${seed}`, async () => {
    using folder = scratch();
    const { files, sectionOf, sectionCount } = filesFor(seed * 7919, allowDamage);
    const paths = files.map((bytes, at) => folder.file(`f${at}`, bytes));
    // Bytes in memory are read through an index, and small files are scanned.
    const warnings = [];
    await using capture = await open(indexed ? files : paths, { allowDamage, onWarning: (it) => warnings.push(it) });
    const all = range(1, sectionOf.length);
    assert.deepEqual(await numbers(capture.packets()), all);
    const blocks = await Array.fromAsync(capture.blocks());
    const headers = blocks.filter(({ kind }) => kind === "sectionHeader").map(({ number }) => number);
    assert.equal(headers.length, sectionCount);
    const blocksOf = (section) => range(headers[section - 1], (headers[section] ?? blocks.length + 1) - 1);
    const agree = async (list, query, expected) => {
      const check = async (more, wanted) =>
        assert.deepEqual(
          await numbers(capture[list]({ ...query, ...more })),
          wanted,
          Deno.inspect([list, query, more]),
        );
      await check({}, expected);
      await check({ reverse: true }, expected.toReversed());
      await check({ reverse: true, limit: 2 }, expected.toReversed().slice(0, 2));
      if (list === "packets") await check({ last: 2 }, expected.slice(-2));
    };
    for (const own of [undefined, ...range(1, sectionCount)]) {
      const packets = all.filter((number) => (own ?? sectionOf[number - 1]) === sectionOf[number - 1]);
      const inSection = own ? blocksOf(own) : range(1, blocks.length);
      for (const section of own ? [own, own - sectionCount - 1] : [undefined]) {
        for (const [list, wanted, count] of [["packets", packets, all.length], ["blocks", inSection, blocks.length]]) {
          const middle = wanted[wanted.length >> 1] ?? 1;
          await agree(list, { section }, wanted);
          await agree(list, { section, from: middle }, wanted.filter((number) => number >= middle));
          await agree(list, { section, to: middle - count - 1 }, wanted.filter((number) => number <= middle));
        }
        await agree("packets", { section, contains: payload(8) }, packets);
        await agree("packets", { section, since: new Date((T0 + 5) * 1000) }, packets.filter((number) => number >= 5));
        if (!own) continue;
        const [forwards, backwards] = [await capture.seekSection(section), await capture.seekSection(section)];
        assert.deepEqual(await numbers(await stepped(() => forwards.nextBlock())), inSection.slice(1));
        assert.equal((await backwards.seekBlock(-1)).number, inSection.at(-1));
        assert.deepEqual(
          await numbers(await stepped(() => backwards.previousBlock())),
          inSection.slice(1, -1).reverse(),
        );
      }
    }
    await capture.seekSection(1);
    assert.deepEqual(await numbers(await stepped(() => capture.nextSection())), range(2, sectionCount));
    assert.deepEqual(await numbers(await stepped(() => capture.previousSection())), range(1, sectionCount).reverse());
    assert.equal((await capture.packet(-1)).number, all.length);
    assert.equal(warnings.some(({ code }) => code === "MALFORMED_BLOCK"), allowDamage);
  });
}
