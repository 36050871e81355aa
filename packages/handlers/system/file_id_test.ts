import assert from "node:assert/strict";
import fs from "node:fs";
import { le, parts } from "testing/bytes.ts";
import { cliArgs, needs, run, scratch } from "testing/support.ts";
import { localFileAt } from "../files/list_files.ts";
import { openStored } from "../mod.ts";

for (const ino of [0n, 2n ** 63n]) {
  Deno.test(`fileId tells files apart where every inode number reads ${ino}`, async () => {
    using dir = scratch();
    const [a, b] = ["a", "b"].map((name) => dir.file(name, Uint8Array.of(1)));
    fs.symlinkSync(a, dir.path("link"));
    const { statSync, fstatSync } = fs, ownStatSync = Deno.statSync;
    Deno.statSync = (path) => ({ ...ownStatSync(path), ino: Number(ino) });
    fs.statSync = (...args) => Object.assign(statSync(...args), { ino });
    fs.fstatSync = (...args) => Object.assign(fstatSync(...args), { ino });
    try {
      const { fileId, identity } = localFileAt(a);
      assert.equal(identity.file, String(ino));
      assert.notEqual(localFileAt(b).fileId, fileId);
      fs.appendFileSync(a, "more");
      const source = await openStored(dir.path("link"));
      await source.close();
      assert.deepEqual([source.fileId, localFileAt(dir.path("link")).fileId], [fileId, fileId]);
    } finally {
      Object.assign(fs, { statSync, fstatSync });
      Deno.statSync = ownStatSync;
    }
  });
}

const MOUNT = "mkdir -p l u m && mount -t tmpfs t l && mount -t tmpfs t u && mkdir u/u u/w && cp one l/a && " +
  "cp two l/b && ln l/a l/hard && mount -t overlay o -o lowerdir=l,upperdir=u/u,workdir=u/w,xino=on m";

Deno.test("files on an overlay with 64-bit inode numbers are told apart", needs("unshare"), async (test) => {
  using dir = scratch();
  dir.file("one", parts(le, "pcap", 1).bytes);
  dir.file("two", parts(le, "pcap", 2).bytes);
  const inOverlay = (command) =>
    run("unshare", ["-Urm", "sh", "-c", `${MOUNT} && ${command}`, "sh", Deno.execPath(), ...cliArgs], {
      cwd: dir.folder,
    });
  const ignore = (await inOverlay("true")).code !== 0;
  await test.step({
    name: "as inputs and as outputs",
    ignore,
    async fn() {
      const listed = await inOverlay('"$@" packets m --json');
      assert.deepEqual([listed.code, listed.lines.length], [0, 3], listed.err);
      assert.equal((await inOverlay('"$@" slice m/a -o m/b --force')).code, 0);
      const merged = await inOverlay('"$@" merge m/a m/b -o m/a --force');
      assert.deepEqual([merged.code, /input/.test(merged.err)], [1, true], merged.err);
    },
  });
});
