import assert from "node:assert/strict";
import { range } from "testing/support.ts";
import { Kind } from "@capseek/dissect";
import { FlowBloomFilter } from "./flow_bloom_filter.ts";

const KEYS = {
  "IPv4 ports": (at) => Int32Array.of(Kind.IPV4 | Kind.HAS_PORTS | 6, at, 1, 0, 0, 0, 2, 0, 0, 0),
  "IPv4 hosts": (at) => Int32Array.of(Kind.IPV4 | 1, 0, 1, 0, 0, 0, at << 8, 0, 0, 0),
  "IPv6 hosts": (at) => Int32Array.of(Kind.IPV6 | 58, 0, 1, 0, 0, 0, 2, 0, 0, at),
};

for (const [name, keyOf] of Object.entries(KEYS)) {
  Deno.test(`a flow filter passes every key that was added, and few others (${name})`, () => {
    const filter = new FlowBloomFilter(new Uint8Array(FlowBloomFilter.lengthFor(10_000)));
    for (const at of range(1, 10_000)) filter.add(keyOf(at), 0);
    assert.ok(range(1, 10_000).every((at) => filter.mayHave(keyOf(at))));
    const passed = range(10_001, 20_000).filter((at) => filter.mayHave(keyOf(at))).length;
    assert.ok(passed < 200, `${passed} of 10,000`);
  });
}

Deno.test("an IPv4 key's unused words do not count, and an empty filter passes nothing", () => {
  const filter = new FlowBloomFilter(new Uint8Array(FlowBloomFilter.lengthFor(0)));
  const key = KEYS["IPv4 ports"](80);
  assert.equal(filter.mayHave(key), false);
  filter.add(key, 0);
  assert.equal(filter.mayHave(key.with(3, 99).with(9, 99)), true);
});
