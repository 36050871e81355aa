import assert from "node:assert/strict";
import { hex, le, parts } from "testing/bytes.ts";
import { must, needs, root, scratch, shell } from "testing/support.ts";
import { listFiles } from "./list_files.ts";

const LINUX = needs(Deno.build.os === "linux");

Deno.test("listFiles skips a ._ file only if it is AppleDouble", async () => {
  using dir = scratch();
  dir.file("._a.pcap", hex("0005160700020000"));
  const capture = dir.file("._b.pcap", parts(le, "pcap", 1).bytes);
  assert.deepEqual((await listFiles([dir.folder])).files.map(({ input }) => input), [capture]);
});

Deno.test("files and folders whose names are not UTF-8 are read, or else named", LINUX, async () => {
  using dir = scratch();
  using cache = scratch();
  for (const count of [1, 2, 4]) dir.file(`${count}`, parts(le, "pcap", count).bytes);
  const rename = String.raw`e=$(printf '\351'); mkdir d$e; mv 1 caf$e; mv 2 caf$(printf '\350'); mv 4 d$e/a`;
  await shell(rename, { cwd: dir.folder });
  const names = (await listFiles([dir.folder])).files.map(({ input }) => input);
  assert.deepEqual(names, ["caf\\xe8", "caf\\xe9", "d\\xe9/a"].map(dir.path));
  const { denoDir } = JSON.parse((await must(Deno.execPath(), ["info", "--json"])).out);
  const env = { XDG_CACHE_HOME: cache.folder, DENO_DIR: denoDir };
  assert.equal((await must("capseek", ["packets", dir.folder, "--json"], { env })).lines.length, 7);
  const globbed = await shell("capseek packets --json caf*", { env, cwd: dir.folder });
  assert.equal(globbed.lines.length, 3, globbed.err);
  assert.equal(dir.list().filter((name) => name !== ".capseek").length, 3);
  const script = `import { listFiles } from "@capseek/handlers/files";
    console.log((await listFiles(Deno.args)).unreadable.length);`;
  const args = ["run", "--allow-read", "--config", `${root}deno.json`, "-", dir.folder];
  const { out, err } = await must(Deno.execPath(), args, { input: script, env: { NO_COLOR: "1" } });
  assert.equal(out, "3\n", err);
});
