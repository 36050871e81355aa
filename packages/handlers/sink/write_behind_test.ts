import assert from "node:assert/strict";
import fs from "node:fs";
import { join, le, parts } from "testing/bytes.ts";
import { cli, needs, scratch } from "testing/support.ts";
import { slice } from "capseek";

/** About 24 MB, in sections whose lengths are filled in after their blocks have been written. */
const CAPTURE = join(Array(24).fill(parts(le, "pcapng", 500, (at) => 1 + at * 37 % 4000).bytes));

Deno.test("a large output is the same whether or not another thread writes it", async () => {
  using temp = scratch();
  const input = temp.file("in", CAPTURE);
  for (const options of [{}, { format: "pcap" }, { snapLength: 3000 }]) {
    await slice(input, temp.path("one"), { ...options, overwrite: true, jobs: 1 });
    await slice(input, temp.path("two"), { ...options, overwrite: true, jobs: 2 });
    const alone = fs.readFileSync(temp.path("one"));
    assert.ok(alone.length > 20e6);
    assert.ok(alone.equals(fs.readFileSync(temp.path("two"))));
  }
});

Deno.test("a write that fails on another thread is reported, and leaves no output", needs("prlimit"), async () => {
  using temp = scratch();
  const input = temp.file("in", CAPTURE);
  await slice(input, temp.path("whole"));
  fs.mkdirSync(temp.path("out"));
  for (const limit of [18e6, fs.statSync(temp.path("whole")).size - 1]) {
    const wrapper = ["sh", "-c", `trap "" XFSZ && exec prlimit --fsize=${limit} "$@"`, "sh"];
    const { code, err } = await cli(["slice", input, "-o", temp.path("out/a.pcapng")], { wrapper });
    assert.notEqual(code, 0);
    assert.match(err, new RegExp(`Cannot write .*a.pcapng at offset ${limit}`));
    assert.doesNotMatch(err, /could not be undone/);
    assert.deepEqual(fs.readdirSync(temp.path("out")), []);
  }
});
