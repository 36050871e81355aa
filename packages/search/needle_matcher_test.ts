import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { Chunk, frameRun, InvalidSelection, resolveLimits, Run, START } from "@capseek/codec";
import { hex, join, kinds, le, T0, text } from "testing/bytes.ts";
import { Random } from "../../tools/random.ts";
import { matcherOf, needleMatcher } from "./needle_matcher.ts";
import { Needle } from "./needle.ts";
import { PlainFinder } from "./plain_finder.ts";
import { VectorFinder } from "./vector_finder.ts";

const capture = (packets, { b, format } = kinds[0]) =>
  format === "pcap"
    ? join(b.pcapHeader(), packets.map((data) => b.record(T0, 0, data)))
    : join(b.shb(), b.idb(), packets.map((data, at) => at % 3 === 2 ? b.spb(data) : b.epb(0, data)));

/** Which packets match, counted from 0, among those that `asked` allows. */
function found(matcher, bytes, asked = (_) => true) {
  const [chunk, places] = [new Chunk(bytes, 0, true), []];
  for (let position = START; position.offset < bytes.length;) {
    const run = frameRun(chunk, position, resolveLimits({}));
    assert.ok(run instanceof Run);
    const placeOf = (index) => run.packetNumberOf(index) - 1;
    places.push(...Array.from(matcher.pick(run, run.packetIndexes().filter((it) => asked(placeOf(it)))), placeOf));
    position = run.end;
  }
  return places;
}

const finders = { vector: (needle) => VectorFinder.create(needle), plain: (needle) => new PlainFinder(needle) };

for (const [name, finderOf] of Object.entries(finders)) {
  const matcher = (wanted, ignoreCase = false) => matcherOf(finderOf(new Needle(wanted, ignoreCase)));

  Deno.test(`the ${name} finder agrees with Buffer.includes`, () => {
    const random = new Random(1);
    const alphabets = ["00", "0001", "6162", "41614262", "40605b7b5a7a", "0020c1e1ff41"].map(hex);
    let [hits, misses] = [0, 0];
    for (let round = 0; round < 600; round++) {
      const alphabet = random.pick(alphabets);
      const some = (length) => Uint8Array.from({ length }, () => random.pick(alphabet));
      const [wanted, ignoreCase] = [some(1 + random.below(random.pick([3, 9, 70]))), random.below(2) === 0];
      const part = () => random.pick([some(random.below(70)), wanted.subarray(random.below(2)), wanted.slice(0, -1)]);
      const packets = Array.from({ length: 24 }, () => join(Array.from({ length: random.below(4) }, part)));
      const fold = (bytes) => Buffer.from(bytes.map((it) => ignoreCase && it > 64 && it < 91 ? it + 32 : it));
      const step = random.pick([1, 2, 7]);
      const expected = packets.flatMap((data, at) => at % step === 0 && fold(data).includes(fold(wanted)) ? [at] : []);
      const bytes = capture(packets, random.pick(kinds));
      assert.deepEqual(found(matcher(wanted, ignoreCase), bytes, (at) => at % step === 0), expected, `round ${round}`);
      hits += expected.length;
      misses += Math.ceil(24 / step) - expected.length;
    }
    assert.ok(hits > 1000 && misses > 1000);
  });

  Deno.test(`the ${name} finder sees a match at any place in a packet larger than the window`, () => {
    const places = [0, ...Array.from({ length: 24 }, (_, at) => 65_532 + at), 199_994];
    const packets = places.map((at) => join(new Uint8Array(at), "needle", new Uint8Array(199_994 - at)));
    const bytes = capture([...packets, new Uint8Array(200_000)]);
    assert.deepEqual(found(matcher(text("needle")), bytes), [...places.keys()]);
  });

  Deno.test(`the ${name} finder copes with a long needle that nearly matches everywhere`, () => {
    const nearly = join(new Uint8Array(199_999), hex("01"));
    const bytes = capture([join(Array(20).fill(nearly)), join(nearly, new Uint8Array(200_000))]);
    assert.deepEqual(found(matcher(new Uint8Array(200_000)), bytes), [1]);
  });
}

Deno.test("needleMatcher looks at neither options nor padding", () => {
  const bytes = join(le.shb(), le.idb(), le.epb(0, text("a"), { list: [le.option(1, "secret")] }));
  assert.deepEqual(["a", "secret", "a\0"].map((it) => found(needleMatcher(it), bytes)), [[0], [], []]);
});

Deno.test("needleMatcher ignores the case of letters outside ASCII in text only", () => {
  const bytes = capture([join(hex("ffc3"), "MÜLLER."), text("müller!"), text("muller."), text("οδος")]);
  const caseless = (wanted) => found(needleMatcher(wanted, { ignoreCase: true }), bytes);
  assert.deepEqual(["Müller", "müller.", "ΟΔΟΣ", text("Müller")].map(caseless), [[0, 1], [0], [3], [1]]);
  assert.deepEqual(found(needleMatcher("müller"), bytes), [1]);
});

Deno.test("needleMatcher refuses what it cannot look for", () => {
  for (const wanted of ["", new Uint8Array(0), 5, null, "\ud800", "ü\ufffd"]) {
    assert.throws(() => needleMatcher(wanted, { ignoreCase: true }), InvalidSelection);
  }
});

Deno.test("needleMatcher counts the cut packets that do not match, in each format and byte order", () => {
  for (const kind of kinds) {
    const bytes = capture([text("abcd")], kind);
    const originalAt = bytes.length - (kind.format === "pcap" ? 8 : 12);
    const cutCount = (wanted) => {
      const matcher = needleMatcher(wanted);
      found(matcher, bytes);
      return matcher.cutCount;
    };
    assert.equal(cutCount("x"), 0);
    bytes[originalAt + 1] = 1;
    assert.deepEqual([cutCount("x"), cutCount("a")], [1, 0]);
  }
});
