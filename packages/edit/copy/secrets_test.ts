import assert from "node:assert/strict";
import fs from "node:fs";
import { append, merge, open, slice, split } from "capseek";
import { be, join, le, parts, text } from "../../../tools/testing/bytes.ts";
import { blocksIn, edited, scratch, trickle } from "../../../tools/testing/support.ts";

const quiet = { onWarning() {} };
const capture = (b, ...last) => join(parts(b, "pcapng", 2).header, parts(b, "pcapng", 2).packets, last);
const block = (b, type, body) => join(b.u32(type), b.u32(body.length + 12), body, b.u32(body.length + 12));
const keys = (b, line) => block(b, 10, join(b.u32(0x544c534b), b.u32(4), text(line)));
const order = async (path) => (await blocksIn(path)).map(({ type }) => type).filter((type) => [6, 10].includes(type));

Deno.test("a selection and each part get the keys of other sections and files, ahead of their packets", async () => {
  using temp = scratch();
  const sections = [capture(be, keys(be, "one\n")), capture(le), capture(le, keys(le, "two\n"))];
  const files = sections.map((bytes, at) => (fs.writeFileSync(temp.path(`${at}`), bytes), temp.path(`${at}`)));
  const [out, options] = [temp.path("out"), { ...quiet, overwrite: true, from: 3, to: 3 }];
  for (const input of [join(sections), files]) {
    await slice(input, out, options);
    assert.deepEqual(await order(out), [10, 10, 6]);
    await merge([input].flat(), out, options);
    assert.deepEqual(await order(out), [10, 10, 6]);
    await slice(input, out, { ...options, strip: "secrets" });
    assert.deepEqual(await order(out), [6]);
    const report = await split(input, temp.path("parts"), { ...quiet, overwrite: true, every: 2 });
    for (const { path } of report.parts) assert.deepEqual(await order(path), [10, 10, 6, 6]);
  }
  await slice(trickle(join(sections), 50), out, options);
  assert.deepEqual((await order(out)).slice(0, 2), [10, 6]);
  await slice(trickle(join(sections), 50), out, { ...quiet, overwrite: true, last: 1 });
  assert.deepEqual(await order(out), [10, 10, 6]);
});

Deno.test("a selection from a stream warns if it leaves sections unread, which may have its keys", async () => {
  const [one, two] = [capture(le), join(capture(le), capture(le, keys(le, "two\n")))];
  const cases = [
    [two, { to: 1 }, 1],
    [two, { limit: 1 }, 1],
    [two, { section: 1 }, 1],
    [two, { to: 3 }, 0],
    [two, {}, 0],
    [two, { last: 3 }, 0],
    [two, { to: 1, strip: "secrets" }, 0],
    [two, { to: 1, format: "pcap" }, 0],
    [two, { to: 1, contains: "no such text" }, 0],
    [one, { to: 1 }, 0],
  ];
  for (const [bytes, options, count] of cases) {
    for (const [input, expected] of [[trickle(bytes, 50), count], [trickle(bytes, 5000), count], [bytes, 0]]) {
      const { warnings } = await edited(slice, input, options);
      const told = warnings.filter(({ message }) => /keys in later sections/.test(message));
      assert.equal(told.length, expected, JSON.stringify(options));
    }
  }
});

Deno.test("joined captures add up the drops of separate runs, and not those of one", async () => {
  using temp = scratch();
  const option = (code, low) => join(le.u16(code), le.u16(8), le.u32(low), le.u32(0));
  const run = (start, drops) => capture(le, block(le, 5, join(new Uint8Array(12), option(2, start), option(5, drops))));
  const out = temp.path("out");
  const dropped = async (input = out) => {
    await using opened = await open(input);
    return (await opened.summary()).droppedPackets;
  };
  for (const [a, b, total] of [[run(1, 100), run(2, 0), 100], [run(1, 7), run(2, 5), 12], [run(1, 7), run(1, 9), 9]]) {
    assert.equal(await dropped([a, b]), total);
    await merge([a, b], out, { ...quiet, overwrite: true });
    assert.equal(await dropped(), total);
    await slice(join(a, b), out, { ...quiet, overwrite: true, sort: true });
    assert.equal(await dropped(), total);
    fs.writeFileSync(out, a);
    await append(out, [b], { ...quiet, sameSection: true });
    assert.equal(await dropped(), total);
  }
});

Deno.test("split removes no file that it did not write", async () => {
  using temp = scratch();
  const options = { ...quiet, overwrite: true, every: 1 };
  await split(join(capture(le), capture(le)), temp.folder, options);
  for (const name of ["part-20240101.pcap", "part-00004.pcapng"]) fs.writeFileSync(temp.path(name), "mine");
  await split(capture(le), temp.folder, options);
  const names = ["part-00001.pcapng", "part-00002.pcapng", "part-00004.pcapng", "part-20240101.pcap"];
  assert.deepEqual(temp.list(), [".capseek-parts", ...names]);
  // A name that a new part needs is overwritten, as by any other command.
  const warned = async (more) => {
    const messages = [];
    const onWarning = ({ message }) => messages.push(message);
    await split(join(capture(le), capture(le)), temp.folder, { ...options, ...more, onWarning });
    return messages.join("\n");
  };
  fs.appendFileSync(temp.path("part-00002.pcapng"), "changed");
  assert.match(await warned(), /^Overwrote .*: part-00002.pcapng, part-00004.pcapng$/m);
  assert.equal(fs.readFileSync(temp.path("part-20240101.pcap"), "utf8"), "mine");
  const before = temp.list();
  assert.match(await warned({ contains: "no such text" }), /earlier ones are still in .*part-00001/);
  assert.deepEqual(temp.list(), before);
  assert.doesNotMatch(await warned(), /Overwrote/);
});
