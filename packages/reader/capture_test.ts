import assert from "node:assert/strict";
import * as fc from "fast-check";
import { open, version } from "capseek";
import { RUN_BYTES } from "@capseek/codec";
import { hex, join, le, orders, parts, payload, T0_NS } from "testing/bytes.ts";
import { captures, seeded } from "testing/models.ts";
import { CountingFile, fails, numbers, range, readAll, root, rounds, trickle } from "testing/support.ts";

const place = (block) =>
  block && (({ number, section, offset, length, type }) => ({ number, section, offset, length, type }))(block);
const facts = (packet) =>
  packet && Object.fromEntries(
    ["number", "section", "offset", "interfaceId", "timestampNs", "capturedLength"].map((key) => [key, packet[key]]),
  );

/** The cursor rules, on a plain array. */
function arrayCursor(items) {
  let at;
  return {
    next: () => items[at = Math.min(items.length, (at ?? -1) + 1)],
    previous: () => items[at = Math.max(-1, (at ?? items.length) - 1)],
    seek: (index) => items[index] && items[at = index],
  };
}

Deno.test("any sequence of next, previous and seek steps agrees with an array of the blocks", async () => {
  const verbs = ["next", "previous"].flatMap((verb) => [`${verb}Section`, ...Array(3).fill(`${verb}Block`)]);
  const step = fc.tuple(
    fc.constantFrom(...verbs, "seekSection", "seekBlock", "seekRunEdge", "block", "packet", "time"),
    fc.integer({ min: -3000, max: 3000 }),
  );
  await fc.assert(
    fc.asyncProperty(captures, fc.array(step, { minLength: 30, maxLength: 80 }), async (model, steps) => {
      const { blocks, packets } = model;
      await using capture = await open(model.bytes);
      const sections = arrayCursor(range(1, model.sectionCount));
      let section, inside, cursor;
      for (const [verb, seed] of steps) {
        const within = (count) => seed % (count + 3) || 1;
        const indexOf = (number, count) => number < 0 ? count + number : number - 1;
        if (verb.endsWith("Section")) {
          const number = within(model.sectionCount);
          const want = sections[verb.replace("Section", "")](indexOf(number, model.sectionCount));
          const got = await capture[verb](number);
          assert.equal(got?.number, want);
          if (!got) continue;
          inside = blocks.filter((block) => block.section === want).slice(1);
          [section, cursor] = [got, arrayCursor(inside)];
        } else if (verb === "block") {
          const number = within(blocks.length);
          assert.deepEqual(place(await capture.block(number)), blocks[indexOf(number, blocks.length)]);
        } else if (verb === "packet") {
          const number = within(packets.length);
          assert.deepEqual(facts(await capture.packet(number)), packets[indexOf(number, packets.length)]);
        } else if (verb === "time") {
          const ns = T0_NS + BigInt(seed + 3000) * 1_000_000n;
          assert.deepEqual(facts(await capture.packetAtTime(ns)), packets.find((p) => (p.timestampNs ?? -1) >= ns));
        } else if (section && verb.startsWith("seek")) {
          const number = verb === "seekBlock" ? within(blocks.length) : section.header.number + 1023 + seed % 2;
          const index = number < 0 ? inside.length + number : inside.findIndex((block) => block.number === number);
          assert.deepEqual(place(await section.seekBlock(number)), cursor.seek(index));
        } else if (section) assert.deepEqual(place(await section[verb]()), cursor[verb.replace("Block", "")]());
      }
    }),
    seeded(rounds(80)),
  );
});

Deno.test("packets, batches and blocks select what a filter on an array selects", async () => {
  const time = fc.nat(6000).map((ms) => T0_NS + BigInt(ms) * 1_000_000n + BigInt(ms % 2));
  const number = fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: -1200, max: 1200 }).filter(Boolean));
  const queries = fc.record({
    from: number,
    to: number,
    since: time,
    until: time,
    section: fc.integer({ min: 1, max: 4 }),
    interfaceId: fc.nat(1),
    reverse: fc.boolean(),
    limit: fc.nat(1500),
  }).chain((all) => fc.subarray(Object.entries(all), { maxLength: 3 }).map((entries) => Object.fromEntries(entries)));
  const select = (items, { from = 1, to = -1, section, reverse, limit }, more = () => true) => {
    const [low, high] = [from, to].map((bound) => bound < 0 ? items.length + 1 + bound : bound);
    const kept = items.filter((it) => it.number >= low && it.number <= high && (section ?? it.section) === it.section);
    return (reverse ? kept.reverse() : kept).filter(more).slice(0, limit);
  };
  await fc.assert(
    fc.asyncProperty(captures, fc.array(queries, { minLength: 6, maxLength: 6 }), async (model, list) => {
      await using capture = await open(model.bytes);
      for (const query of list) {
        const { since, until, interfaceId } = query;
        const want = select(model.packets, query, (p) =>
          (interfaceId ?? p.interfaceId) === p.interfaceId &&
          (since === undefined || (p.timestampNs !== null && p.timestampNs >= since)) &&
          (until === undefined || (p.timestampNs !== null && p.timestampNs < until)));
        assert.deepEqual((await Array.fromAsync(capture.packets(query))).map(facts), want);
        const batched = [];
        for await (const batch of capture.batches({ ...query, reuseBuffer: true })) batched.push(...batch.map(facts));
        assert.deepEqual(batched, want);
        assert.deepEqual(
          await numbers(capture.blocks({ ...query, since: undefined, until: undefined, interfaceId: undefined })),
          select(model.blocks, query).map((it) => it.number),
        );
        if (query.reverse || query.from < 0 || query.to < 0) continue;
        assert.deepEqual((await readAll(trickle(model.bytes, 5000), query)).packets.map(facts), want);
      }
    }),
    seeded(rounds(40)),
  );
});

Deno.test("time bounds can count from the first packet, on a stream too", async () => {
  const { bytes } = parts(le, "pcap", 3000);
  const query = { since: { afterFirstNs: 2_000_000_000n }, until: { afterFirstNs: 2_003_000_000n } };
  for (const input of [bytes, trickle(bytes, 999)]) {
    assert.deepEqual(await numbers((await readAll(input, query)).packets), [2001, 2002, 2003]);
  }
  assert.equal((await readAll(bytes, { since: new Date(Number(T0_NS / 1_000_000n) + 2999) })).packets.length, 1);
});

Deno.test("once indexed, any packet, block or instant costs one run or less, and a summary nothing", async () => {
  const file = new CountingFile(parts(le, "pcapng", 12_000, (at) => 100 + at % 900).bytes);
  await using capture = await open(file);
  assert.ok(await file.cost(() => capture.packets().next()) <= RUN_BYTES, "reading forwards waited for an index");
  await capture.buildIndex();
  for (const number of [1, 777, 6000, 12_000]) {
    const { length } = await capture.block(number + 2);
    assert.equal(await file.cost(() => capture.packet(number)), length);
    assert.ok(await file.cost(() => capture.block(12_003 - number)) <= RUN_BYTES);
    assert.ok(await file.cost(() => capture.packetAtTime(T0_NS + BigInt(number - 1) * 1_000_000n)) <= RUN_BYTES);
    assert.ok(await file.cost(() => capture.packets({ to: number, reverse: true }).next()) <= RUN_BYTES);
  }
  assert.equal(await file.cost(() => capture.summary()), 0);
});

Deno.test("offsets past 2 and 4 GiB work", async () => {
  const [head, filler] = [join(le.shb(), le.idb()), 2 ** 24];
  const period = filler + 40;
  const count = 260;
  let position = 0;
  const size = head.length + period * count;
  const handlers = {
    seek: (offset, whence) => position = offset + (whence === 2 ? size : 0),
    // Each period is a 16 MiB vendor block and a packet. The block's body is never looked at, so it is not filled in.
    read(buffer) {
      const length = Math.min(buffer.length, size - position);
      const index = Math.max(0, Math.floor((position - head.length) / period));
      const lay = (offset, bytes) => {
        const at = offset - position;
        if (at < length && at + bytes.length > 0) {
          buffer.set(bytes.subarray(Math.max(0, -at), length - at), Math.max(0, at));
        }
      };
      buffer.fill(0, 0, Math.min(length, 4096));
      lay(0, head);
      for (const at of [index, index + 1]) {
        lay(head.length + at * period, join(le.u32(0x80000001), le.u32(filler)));
        lay(head.length + at * period + filler - 4, join(le.u32(filler), le.epb(at, le.u64(at))));
      }
      position += length;
      return length;
    },
  };
  await using capture = await open(handlers);
  for (const number of [129, 257, count]) {
    const packet = await capture.packet(number);
    assert.deepEqual([packet.offset, packet.data], [head.length + number * period - 40, le.u64(number - 1)]);
  }
  assert.ok((await capture.packet(257)).offset > 2 ** 32);
  assert.equal((await capture.packetAtTime(258_000n)).number, 259);
  assert.deepEqual(await numbers(capture.packets({ reverse: true, limit: 3 })), [260, 259, 258]);
});

for (const b of orders) {
  Deno.test(`a section of another major version is reported and passed over (${b.order})`, async () => {
    const good = parts(b, "pcapng", 2).bytes;
    for (const content of [[b.idb(), b.epb(1, payload(4))], payload(70_001), []]) {
      const bytes = join(good, b.shb({ major: 2 }), content, good);
      for (const query of [{}, { reverse: true }]) {
        const { packets, warnings } = await readAll(bytes, query);
        assert.deepEqual(packets.map((p) => p.section).sort(), [1, 1, 3, 3]);
        assert.deepEqual(warnings.map((w) => [w.code, w.offset]), [["UNSUPPORTED_VERSION", good.length]]);
      }
      await using capture = await open(bytes);
      const blocks = await Array.fromAsync(capture.blocks({ reverse: true }));
      assert.deepEqual(join(blocks.reverse().map((block) => block.bytes)), bytes);
      assert.equal((await capture.seekSection(2)).supported, false);
    }
  });

  Deno.test(`summary counts sections, interfaces, drops and comments (${b.order})`, async () => {
    await using capture = await open(join(
      [b.shb({ list: [b.option(1, "first")] }), b.idb(1, 0, [b.option(2, "eth0")])],
      [b.epb(9000, payload(10), { list: [b.option(1, "odd"), b.option(4, b.u64(2))] }), b.idb(101)],
      [b.epb(1000, payload(5), { id: 1 }), b.isb(1, [b.option(5, b.u64(1))]), b.isb(1, [b.option(5, b.u64(4))])],
      [b.shb(), b.idb(), b.spb(payload(3))],
    ));
    const { sections, activity, ...totals } = await capture.summary();
    assert.partialDeepStrictEqual(totals, {
      format: "pcapng",
      sectionCount: 2,
      interfaceCount: 3,
      blockCount: 10,
      packetCount: 3,
      capturedBytes: 18,
      droppedPackets: 6,
      commentedPackets: 1,
      earliestNs: 1_000_000n,
      latestNs: 9_000_000n,
    });
    assert.deepEqual(activity, { startNs: 1_000_000n, periodNs: 1_000_000n, packets: [1, 0, 0, 0, 0, 0, 0, 0, 1] });
    assert.deepEqual(sections.map((s) => [s.comments, s.packetCount, s.latestNs]), [[["first"], 2, 9_000_000n], [
      [],
      1,
      null,
    ]]);
    assert.deepEqual(sections[0].interfaces.map((i) => [i.name, i.droppedPackets]), [["eth0", 2], [undefined, 4]]);
    assert.deepEqual((await (await capture.nextSection()).interfaces()).map((i) => i.linkType), [1, 101]);
  });
}

Deno.test("a malformed clock option is warned of, with and without the index", async () => {
  const bytes = join(le.shb(), le.idb(1, 0, [le.option(9, hex("0900"))]), le.epb(1, payload(1)));
  for (const query of [{}, { reverse: true }]) {
    assert.deepEqual((await readAll(bytes, query)).warnings.map((w) => [w.code, w.offset]), [["MALFORMED_BLOCK", 28]]);
  }
});

Deno.test("overlapping cursor calls take effect in order, and bad numbers are refused", async () => {
  await using capture = await open(parts(le, "pcap", 3000).bytes);
  const section = await capture.nextSection();
  const steps = [section.previousBlock(), section.previousBlock(), section.seekBlock(9), section.nextBlock()];
  assert.deepEqual(await numbers(await Promise.all(steps)), [3001, 3000, 9, 10]);
  for (const number of [0, 1.5, NaN]) await fails(capture.packet(number), "INVALID_ARGUMENT", /count from 1/);
  await fails(capture.packets({ since: 5 }).next(), "INVALID_ARGUMENT", /bigint/);
});

Deno.test("long work gives timers their turn, and stops on a signal", async () => {
  const file = new CountingFile(parts(le, "pcapng", 3000, () => 1000).bytes);
  const read = file.read.bind(file);
  file.read = (buffer) => (Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30), read(buffer));
  await using capture = await open(file);
  await assert.rejects(numbers(capture.packets({ signal: AbortSignal.timeout(1) })), { name: "TimeoutError" });
  await assert.rejects(capture.buildIndex({ signal: AbortSignal.timeout(1) }), { name: "TimeoutError" });
});

Deno.test("version is that of the npm package", () => {
  assert.equal(JSON.parse(Deno.readTextFileSync(`${root}package.json`)).version, version);
});
