import assert from "node:assert/strict";
import { definePlugin, encodeBlock, open, rawOption, stringOption, u32Option, u64Option } from "capseek";
import { hex, join, orders } from "testing/bytes.ts";
import { blocksIn, fails } from "testing/support.ts";

function sensor(log = []) {
  return definePlugin({
    type: 0x80000010,
    kind: "sensor",
    options: { site: stringOption(2), rack: u32Option(3), serial: u64Option(4), key: rawOption(5) },
    setUp: () => (log.push("set up"), { seen: 0 }),
    release: (state) => log.push(`released after ${state.seen}`),
    decode: (body, { state }) => (state.seen++, { celsius: body.u16() }),
    encode: ({ celsius }, body) => body.u16(celsius),
    validateOption({ name, value }) {
      if (name === "rack" && value > 99) throw new Error("there are 99 racks");
    },
  });
}

for (const b of orders) {
  const list = [b.option(2, "lab"), b.option(3, b.u32(7)), b.option(4, b.u64(8)), b.option(5, hex("ff"))];
  const bytes = b.block(0x80000010, b.u16(21), hex("0000"), list, b.option(1, "warm"), b.u32(0));

  Deno.test(`a plugin decodes and encodes its block and options (${b.order})`, async () => {
    const plugins = [sensor()];
    const [, block] = await blocksIn(join(b.shb(), bytes), { plugins });
    assert.deepEqual([block.kind, block.celsius], ["sensor", 21]);
    const options = block.options.map(({ name, value }) => ({ name, value }));
    assert.deepEqual(options.map(({ value }) => value), ["lab", 7, 8n, hex("ff"), "warm"]);
    assert.deepEqual(encodeBlock({ kind: "sensor", celsius: 21, options }, { plugins, byteOrder: b.order }), bytes);
  });

  Deno.test(`a plugin belongs to one open file, which sets up and releases its state (${b.order})`, async () => {
    const log = [];
    const file = join(b.shb(), bytes, bytes);
    await blocksIn(file, { plugins: [sensor(log)] });
    assert.deepEqual(log, ["set up", "released after 2"]);
    assert.equal((await blocksIn(file))[1].kind, "unknown");
  });

  Deno.test(`a plugin can take the Custom Blocks of one enterprise (${b.order})`, async () => {
    const ours = definePlugin({
      type: 0xbad,
      kind: "ours",
      accepts: (body) => body.u32() === 32473,
      decode: (body) => (body.u32(), { level: body.u32() }),
      encode: ({ level }, body) => body.u32(32473).u32(level),
    });
    const custom = (number) => b.block(0xbad, b.u32(number), b.u32(5), b.option(1, "note"));
    const [, first, second] = await blocksIn(join(b.shb(), custom(32473), custom(9)), { plugins: [ours] });
    assert.deepEqual([first.level, first.options[0].value, second.kind], [5, "note", "custom"]);
  });
}

Deno.test("a plugin validates options, and cannot take a kind that exists", async () => {
  const block = { kind: "sensor", celsius: 1, options: [{ name: "rack", value: 100 }] };
  await fails(() => encodeBlock(block, { plugins: [sensor()] }), "INVALID_ARGUMENT", /99 racks/);
  await fails(open(orders[0].shb(), { plugins: [{ ...sensor(), kind: "custom" }] }), "INVALID_ARGUMENT", /taken/);
});
