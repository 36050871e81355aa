import assert from "node:assert/strict";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { must, range, refused, scratch } from "testing/support.ts";

/** A file with two packets, a second apart, from second `2 * at` on. */
function part(at, { name = "eth0", linkType = 1, more = [] } = {}) {
  const packets = [0, 1].map((second) => le.epb((T0 + 2 * at + second) * 1e6, payload(20)));
  return join(le.shb(), le.idb(linkType, 0, [le.option(2, name)]), packets, more);
}

function fill(temp, numbers, optionsOf = () => ({})) {
  for (const at of numbers) temp.file(`p${String(at).padStart(2, "0")}.pcapng`, part(at, optionsOf(at)));
}

const drops = (count, ...more) => le.isb(0, [le.option(5, le.u64(count)), ...more]);

Deno.test("info sums a large folder up in a screen, and says how to list it", async () => {
  using temp = scratch();
  const numbers = range(0, 59).filter((at) => at !== 10 && (at < 40 || at > 44));
  fill(temp, numbers, (at) => at >= 50 ? { name: "tun\x1b[2J", linkType: 101, more: drops(2) } : {});
  temp.file("void.pcapng", join(le.shb(), le.idb()));
  const { out, lines } = await must("capseek", ["info", temp.folder]);
  assert.ok(lines.length < 30, out);
  assert.match(out, /^eth0 +ETHERNET +88 +none +none\ntun\S+ +Raw.* 20 +20 +none/im);
  assert.match(out, /p02\.pcapng.*\n… 49 more files\n.*p58\.pcapng/);
  assert.match(out, /^Gap of 11 s .*p39.*p45.*\nGap of 3 s/m);
  assert.match(out, /^Empty +1 file, starting with .*void\.pcapng$/m);
  assert.ok(!out.includes("\x1b") && !out.includes("Section 1"));
  const listed = await must("capseek", ["info", temp.folder, ...out.match(/--list \d+/)[0].split(" ")]);
  assert.equal(listed.out.match(/^Section \d+ at/gm).length, 55);
  assert.doesNotMatch(listed.out, /…/);
  assert.equal((await must("capseek", ["info", temp.folder, "--json"])).json()[0].sections.length, 55);
});

Deno.test("info lists a small folder whole", async () => {
  using temp = scratch();
  fill(temp, range(1, 20));
  assert.equal((await must("capseek", ["info", temp.folder])).out.match(/^Section \d+ at/gm).length, 20);
});

Deno.test("info's summary does not add up the drops that a ring buffer's files repeat", async () => {
  using temp = scratch();
  fill(temp, range(1, 30), (at) => ({ more: drops(at, le.option(2, le.u64(7))) }));
  assert.match((await must("capseek", ["info", temp.folder])).out, /^Dropped +30$[^]*^eth0 +ETHERNET +60 +up to 30 /m);
});

Deno.test("info names the damaged and the cut files amid a large folder", async () => {
  using temp = scratch();
  const damage = join(le.u32(6), le.u32(13), payload(200, 1));
  fill(temp, range(1, 30), (at) => ({ more: { 12: damage, 15: le.epb(1, payload(40)).subarray(0, 30) }[at] }));
  const { out, err } = await refused(["info", temp.folder]);
  assert.match(out, /^eth0 +ETHERNET +60 /m);
  for (const name of ["p12", "p15"]) assert.ok(err.includes(name), err);
});
