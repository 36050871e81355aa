import assert from "node:assert/strict";
import fs from "node:fs";
import { annotate, append, open, slice } from "capseek";
import { le, parts } from "testing/bytes.ts";
import { canCapture, loopback, talker } from "testing/loopback.ts";
import { background, bash, cliArgs, fails, needs, packetsIn, refused, run, scratch, until } from "testing/support.ts";

const { bytes } = parts(le, "pcap", 3);
const linux = Deno.build.os === "linux";
const overwrite = true;

/** Another process that has `path` open by a shell's redirection. */
async function holding(path, redirection) {
  const child = background("sh", ["-c", `exec sleep 100 3${redirection}"$0"`, path]);
  await until(() => fs.readFileSync(`/proc/${child.pid}/comm`, "utf8") === "sleep\n");
  return child;
}

for (const [program, ...flags] of [["tcpdump", "-U", "--immediate-mode"], ["dumpcap", "-q", "-f"]]) {
  Deno.test(`a file that ${program} is writing is left alone`, needs(linux, canCapture, program), async () => {
    using dir = scratch();
    fs.chmodSync(dir.folder, 0o777);
    const path = dir.path("live");
    await using udp = await talker();
    await using _ = background(program, ["-i", loopback, "-w", path, ...flags, udp.filter]);
    await until(async () => (await udp.send("one"), fs.existsSync(path) && fs.statSync(path).size > 500));
    const named = new RegExp(`${program} \\(process \\d+\\) has it open for writing.*--ignore-writers`);
    fs.linkSync(path, dir.path("link"));
    await fails(append(path, [bytes]), "LOCKED", named);
    await fails(open(dir.path("link"), "w"), "LOCKED", named);
    await fails(slice(bytes, path, { overwrite }), "LOCKED", named);
    await udp.send("last");
    await until(async () => Buffer.from((await packetsIn(path)).at(-1).data).includes("last"));
  });
}

Deno.test("a reader is no obstacle, and ignoreWriters overrides a writer", needs(linux), async () => {
  for (const [redirection, options] of [["<", {}], [">>", { ignoreWriters: true }]]) {
    using dir = scratch();
    const path = dir.file("a.pcap", bytes);
    await using _ = await holding(path, redirection);
    await append(path, [bytes], options);
    assert.equal((await packetsIn(path)).length, 6);
    await (await open(path, "w", options)).close();
    await slice(bytes, path, { overwrite, ...options });
    assert.equal((await packetsIn(path)).length, 3);
  }
});

Deno.test("annotate refuses to replace a file that is being written", needs(linux), async () => {
  using dir = scratch();
  const path = dir.file("a.pcapng", parts(le, "pcapng", 3).bytes);
  await using _ = await holding(path, "<>");
  await fails(annotate(path, path, { overwrite }), "LOCKED");
});

Deno.test("a writer that comes while the replacement is made is seen before the rename", needs(linux), async () => {
  using dir = scratch();
  const path = dir.file("a.pcap", bytes);
  await using _capture = await open(path);
  const writer = await open(path, "w");
  await using _ = await holding(path, ">>");
  await fails(writer.close(), "LOCKED", /sleep/);
  assert.deepEqual([Deno.readFileSync(path), dir.list()], [bytes, ["a.pcap"]]);
});

Deno.test("a lease shows a writer where /proc cannot be read", needs(linux), async () => {
  using dir = scratch();
  const path = dir.file("a.pcap", bytes);
  const flags = ["run", "--no-prompt", "--allow-read", "--allow-write"];
  const args = [cliArgs.at(-1), "slice", dir.file("b.pcap", bytes), "-o", path, "--force"];
  assert.equal((await run(Deno.execPath(), [...flags, ...args])).code, 0);
  await using _ = await holding(path, ">>");
  const { code, err } = await run(Deno.execPath(), [...flags, "--allow-ffi", ...args]);
  assert.match(err, /another process has it open/);
  assert.equal(code, 1);
});

Deno.test("a file that is piped in is not replaced", needs(linux, "bash"), async () => {
  using dir = scratch();
  const large = parts(le, "pcap", 4000, () => 1000).bytes;
  const path = dir.file("a.pcap", large);
  for (const script of ['cat a.pcap | "$@" -', 'cat <a.pcap | cat | "$@" -', '"$@" <(cat a.pcap)']) {
    const wrapper = bash(script);
    const { err } = await refused(["slice", "-o", path, "--force"], { wrapper, cwd: dir.folder });
    assert.match(err, /cat \(process \d+\) is reading it/);
  }
});
