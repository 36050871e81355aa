import assert from "node:assert/strict";
import { Random } from "../../../tools/random.ts";
import { Reassembler, ReassemblyMemory } from "./reassembler.ts";

/** A reassembler, and what it has given: for each position its byte and tag, or "gap". */
function recording(memory, historyBytes) {
  const given = [];
  const sink = {
    data(bytes, from, to, { packet: tag, timeLow }) {
      assert.equal(timeLow, tag);
      for (let at = from; at < to; at++) given.push(`${bytes[at]} from ${tag}`);
    },
    gap(length) {
      assert.ok(length > 0);
      for (let at = 0; at < length; at++) given.push("gap");
    },
  };
  const reassembler = new Reassembler(sink, memory, { historyBytes });
  const add = ({ position, bytes }, tag) => {
    const buffer = Uint8Array.of(0xff, ...bytes, 0xff);
    reassembler.add(position, buffer, 1, bytes.length + 1, { packet: tag, timeHigh: 0, timeLow: tag });
    // The caller uses its buffer again.
    buffer.fill(0xff);
  };
  return { given, reassembler, add };
}

/** Segments anywhere in a stream. One in five has other bytes than the rest. */
function segmentsOf(random, length, count) {
  return Array.from({ length: count }, () => {
    const position = random.below(length), shift = random.below(5) === 0 ? random.below(9) : 0;
    const size = Math.min(length - position, 1 + random.below(length / 8));
    return { position, bytes: Array.from({ length: size }, (_, at) => (position + at + shift * (at & 1)) % 251) };
  });
}

/** The first byte for each position counts. */
function modelOf(segments, length) {
  const [given, first] = [Array(length).fill("gap"), []];
  let differingBytes = 0;
  segments.forEach(({ position, bytes }, tag) =>
    bytes.forEach((byte, at) => {
      if (first[position + at] === undefined) given[position + at] = `${first[position + at] = byte} from ${tag}`;
      else differingBytes += +(first[position + at] !== byte);
    })
  );
  return { given, differingBytes };
}

Deno.test("Reassembler gives each position's first byte in any order, whenever it learns the start", () => {
  const memory = new ReassemblyMemory();
  for (let seed = 0; seed < 300; seed++) {
    const random = new Random(seed), length = seed % 50 === 0 ? 20_000 : 200;
    const segments = segmentsOf(random, length, 1 + random.below(50)), model = modelOf(segments, length);
    const { given, reassembler, add } = recording(memory, length), beginsAt = random.pick([0, 5, Infinity]);
    segments.forEach((segment, at) => {
      if (at === beginsAt) reassembler.begin(0);
      add(segment, at);
    });
    reassembler.finish(0, length);
    assert.deepEqual(given, model.given, `seed ${seed}`);
    assert.deepEqual([reassembler.differingBytes, reassembler.lateBytes, memory.bytes], [model.differingBytes, 0, 0]);
  }
});

Deno.test("Reassemblers whose memory is full give up gaps, keep their places, and count what comes too late", () => {
  let allLateBytes = 0;
  for (let seed = 0; seed < 100; seed++) {
    const random = new Random(seed), memory = new ReassemblyMemory(4096 + random.below(30_000));
    const streams = [0, 1, 2].map(() => ({
      ...recording(memory),
      segments: segmentsOf(random, 800, 40),
      lateBytes: 0,
    }));
    for (const { reassembler } of streams) reassembler.begin(0);
    for (let tag = 0; tag < 40; tag++) {
      for (const stream of streams) {
        const { position, bytes } = stream.segments[tag];
        stream.lateBytes += stream.given.slice(position, position + bytes.length).filter((it) => it === "gap").length;
        stream.add(stream.segments[tag], tag);
        assert.ok(memory.bytes <= memory.capacity);
      }
    }
    for (const { given, reassembler, segments, lateBytes } of streams) {
      const model = modelOf(segments, 800), givenEarly = given.length;
      reassembler.finish(0, 800);
      assert.deepEqual(given, model.given.map((it, at) => at < givenEarly && given[at] === "gap" ? "gap" : it));
      assert.ok(reassembler.lateBytes >= lateBytes && (lateBytes > 0 || reassembler.lateBytes === 0), `seed ${seed}`);
      allLateBytes += lateBytes;
    }
    assert.equal(memory.bytes, 0);
  }
  assert.ok(allLateBytes > 0);
});

Deno.test("Reassembler orders thousands of pieces that come backwards, and then those between them", () => {
  const { given, reassembler, add } = recording(new ReassemblyMemory());
  const evens = Array.from({ length: 2000 }, (_, at) => ({ position: 4000 - 2 * at, bytes: [at % 251] }));
  const fillers = Array.from({ length: 1333 }, (_, at) => ({ position: 3 * (at * 2 % 1333), bytes: [1, 2, 3] }));
  reassembler.begin(0);
  [...evens, ...fillers].forEach(add);
  reassembler.finish(0, 4001);
  assert.deepEqual(given, modelOf([...evens, ...fillers], 4001).given);
});

Deno.test("Reassembler begins without a handshake once enough waits, and counts earlier bytes as late", () => {
  const { given, reassembler, add } = recording(new ReassemblyMemory()), bytes = Array(1000).fill(7);
  for (let at = 1; at <= 300; at++) add({ position: at * 1000, bytes }, at);
  assert.equal(given.length, 300_000);
  add({ position: 500, bytes }, 301);
  assert.equal(reassembler.lateBytes, 500);
});

Deno.test("bytes that have waited come in the same pieces, whatever else waits", () => {
  const memory = new ReassemblyMemory(),
    streams = Array.from({ length: 50 }, (_, at) => {
      const lengths = [], sink = { data: (_, from, to) => void lengths.push(to - from), gap() {} };
      const reassembler = new Reassembler(sink, memory), length = at % 7 === 0 ? 6000 : 1400;
      reassembler.add(0, new Uint8Array(length), 0, length);
      return () => (reassembler.finish(0, length), String(lengths));
    });
  assert.deepEqual(new Set(streams.map((finish) => finish())), new Set(["4608,1392", "1400"]));
});
