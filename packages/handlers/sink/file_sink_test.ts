import assert from "node:assert/strict";
import fs from "node:fs";
import { gunzipSync } from "node:zlib";
import { append, MemoryFile, open, slice } from "capseek";
import { le, parts } from "testing/bytes.ts";
import { bash, fails, must, needs, packetsIn, refused, scratch } from "testing/support.ts";
import { noteReadFailure, openStored } from "@capseek/handlers";
import { openSink } from "./open_sink.ts";

const { bytes } = parts(le, "pcap", 3000, () => 1000);
const small = parts(le, "pcap", 3).bytes;
const linux = Deno.build.os === "linux";
const isRoot = linux && Deno.uid() === 0;
const countIn = async (input) => (await packetsIn(input)).length;
const inShell = (script, cwd) => ({ wrapper: bash(script), cwd });

async function copy(input, output, end = "close") {
  await using capture = await open(input);
  const writer = await open(output, "w");
  for await (const block of capture.blocks()) if (block.packet?.number % 2 !== 0) await writer.writeBlock(block);
  await writer[end]();
}

const readers = {
  "its path": (path) => path,
  "a symbolic link": (path) => (fs.symlinkSync(path, `${path}2`), `${path}2`),
  "a hard link": (path) => (fs.linkSync(path, `${path}2`), `${path}2`),
  "callbacks": (path) => Deno.openSync(path),
  "a stream": (path) => Deno.openSync(path).readable,
};
for (const [name, reader] of Object.entries(readers)) {
  Deno.test(`mode w replaces a file that is being read through ${name}`, needs(linux), async () => {
    for (const [end, count] of [["close", 1500], ["abort", 3000]]) {
      using dir = scratch();
      const path = dir.file("a.pcap", bytes);
      await copy(reader(path), path, end);
      assert.equal(await countIn(path), count);
      assert.deepEqual(dir.list().filter((name) => name.startsWith(".")), []);
    }
  });
}

Deno.test("mode w writes in place once the reader has closed", async () => {
  using dir = scratch();
  const path = dir.file("a.pcap", bytes);
  const { ino } = fs.statSync(path);
  await countIn(path);
  await copy(small, path);
  assert.deepEqual([fs.statSync(path).ino, await countIn(path)], [ino, 2]);
});

Deno.test("a file is not replaced by a copy during which reading it failed", async () => {
  using dir = scratch();
  const path = dir.file("a.pcap", small);
  const source = await openStored(path);
  const sink = await openSink(path, "w");
  noteReadFailure(source.fileId, new Error("bad sector"));
  await fails(sink.close(), "IO", /left as it was. bad sector/);
  await source.close();
  assert.deepEqual([Deno.readFileSync(path), dir.list()], [small, ["a.pcap"]]);
});

Deno.test("callbacks that are being read are not emptied", async () => {
  using dir = scratch();
  const path = dir.file("a.pcap", bytes);
  const memory = new MemoryFile(bytes);
  await fails(copy(memory, memory), "INVALID_ARGUMENT", /open for reading/);
  await fails(copy(path, Deno.openSync(path, { write: true })), "INVALID_ARGUMENT", /open for reading/);
  assert.equal(await countIn(path), 3000);
});

Deno.test("replacing keeps the mode whatever the umask, and syncs the folder", needs("bash", "strace"), async () => {
  using dir = scratch();
  const path = dir.file("a.pcap", bytes);
  fs.chmodSync(path, 0o664);
  const traced = inShell('umask 077; strace -f -y -e trace=fsync,/rename -o log "$@"', dir.folder);
  await must("capseek", ["slice", dir.file("b.pcap", small), "-o", path, "--force"], traced);
  assert.equal(fs.statSync(path).mode & 0o777, 0o664);
  assert.match(fs.readFileSync(dir.path("log"), "utf8"), new RegExp(`rename[^]*fsync\\(\\d+<${dir.folder}>`));
});

Deno.test("replacing keeps owner and group, or warns and lets no more read", needs(isRoot, "setpriv"), async () => {
  using dir = scratch();
  const path = dir.file("a.pcap", bytes);
  const access = () => [fs.statSync(path).uid, fs.statSync(path).gid, fs.statSync(path).mode & 0o777];
  fs.chownSync(path, 1234, 4321);
  fs.chmodSync(path, 0o640);
  await slice(small, path, { overwrite: true });
  assert.deepEqual(access(), [1234, 4321, 0o640]);
  const wrapper = ["setpriv", "--bounding-set=-chown"];
  const { err } = await must("capseek", ["slice", "-", "-o", path, "--force"], { wrapper, input: small });
  assert.deepEqual(access(), [0, 0, 0o600]);
  assert.match(err, /could not keep its owner \(1234, now 0\) or its group/);
});

Deno.test("replacing keeps an access control list", needs("setfacl", "getfacl"), async () => {
  using dir = scratch();
  const [listed, plain] = [dir.file("a.pcap", bytes), dir.file("b.pcap", bytes)];
  await must("setfacl", ["-m", "g::-,o::-,u:1234:r", listed]);
  await must("setfacl", ["-d", "-m", "u:4321:r", dir.folder]);
  const lists = async () => (await must("getfacl", ["-n", listed, plain])).out;
  const before = await lists();
  for (const path of [listed, plain]) await slice(small, path, { overwrite: true });
  assert.equal(await lists(), before);
});

Deno.test("replacing says that other hard links keep the old content", async () => {
  using dir = scratch();
  const path = dir.file("a.pcap", bytes);
  fs.linkSync(path, dir.path("b.pcap"));
  const warnings = [];
  await slice(small, path, { overwrite: true, onWarning: ({ message }) => warnings.push(message) });
  assert.match(warnings.join(), /hard links/);
  assert.equal(await countIn(dir.path("b.pcap")), 3000);
});

Deno.test("a dangling link is a name that is taken, and is otherwise written through", async () => {
  using dir = scratch();
  const link = dir.path("link.pcap");
  fs.symlinkSync("real.pcap", link);
  await fails(slice(small, link), "EXISTS");
  await fails(open(link, "c"), "EXISTS");
  const writes = [() => slice(small, link, { overwrite: true }), () => copy(small, link), () => append(link, [small])];
  for (const write of writes) {
    await write();
    assert.ok(fs.lstatSync(link).isSymbolicLink() && await countIn(dir.path("real.pcap")) > 0);
    fs.rmSync(dir.path("real.pcap"));
  }
});

for (const [name, fd] of [["/dev/stdout", 1], ["/proc/self/fd/1", 1], ["/dev/fd/7", 7], ["link", 7]]) {
  Deno.test(`${name}, redirected to a file, is written where it stands`, needs(linux, "bash"), async () => {
    using dir = scratch();
    const source = dir.file("a.pcap", small);
    fs.symlinkSync("/dev/fd/7", dir.path("link"));
    const out = dir.file("out", Uint8Array.of(9));
    await must("capseek", ["slice", source, "-o", name], inShell(`"$@" ${fd}>>out`, dir.folder));
    assert.deepEqual([...fs.readFileSync(out).subarray(0, small.length + 1)], [9, ...small]);
    assert.match(
      (await refused(["slice", source, "-o", name], inShell(`"$@" ${fd}>>a.pcap`, dir.folder))).err,
      /an input/,
    );
  });
}

Deno.test("an output's name does not lie about its compression", async () => {
  using dir = scratch();
  for (const ending of ["xz", "BZ2", "zip", "lz4", "Z", "tgz", "tar.gz", "gz.zst"]) {
    const path = dir.path(`a.pcap.${ending}`);
    await fails(slice(small, path), "UNSUPPORTED");
    for (const mode of ["w", "c", "a"]) await fails(open(path, mode), "UNSUPPORTED");
  }
  assert.deepEqual(dir.list(), []);
  await slice(small, dir.path("a.pcap.GZIP"));
  assert.deepEqual(new Uint8Array(gunzipSync(fs.readFileSync(dir.path("a.pcap.GZIP")))), small);
  await slice(small, dir.path("a.pcap.zstd"));
  assert.equal(fs.readFileSync(dir.path("a.pcap.zstd")).readUInt32LE(), 0xfd2fb528);
  await append(dir.file("plain.xz", small), [small]);
  assert.equal(await countIn(dir.path("plain.xz")), 6);
});
