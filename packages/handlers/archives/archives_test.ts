import assert from "node:assert/strict";
import fs from "node:fs";
import zlib from "node:zlib";
import { hex, join, le, payload, T0 } from "testing/bytes.ts";
import { cli, fails, must, needs, packetsIn, range, readAll, refused, scratch, shell } from "testing/support.ts";
import { listFiles, localFileAt } from "../files/list_files.ts";
import { namesMany, openStored, readBytes } from "../mod.ts";
import { isInput } from "../source/open_inputs.ts";

const TOOLS = needs("zip", "tar", "zstd", "xz", "bzip2", "lz4");
const LONG = `day2/${"long".repeat(40)}.pcap`;

/** Ten packets, from this second on. */
const capture = (from) => join(le.pcapHeader(), range(0, 9).map((at) => le.record(T0 + from + at, 0, payload(60, at))));
const seconds = async (input) => (await packetsIn(input)).map((p) => Number(p.timestampNs / 1_000_000_000n) - T0);

/** Runs a script in the folder `in`. tar sorts what it finds, and `zip_all` gives zip a sorted list of everything. */
const pack = (dir, script) =>
  shell(`zip_all() { find . | sort | zip -q -@ "$@"; }; ${script}`, {
    cwd: dir.path("in"),
    env: { TAR_OPTIONS: "--sort=name", LC_ALL: "C.UTF-8" },
  });

/** Three captures, with second names and what macOS adds. */
function evidence() {
  const dir = scratch();
  for (const folder of ["day1", "day2", "__MACOSX"]) fs.mkdirSync(dir.path(`in/${folder}`), { recursive: true });
  dir.file("in/day1/a.pcap", capture(0));
  dir.file("in/day1/é.pcap.gz", zlib.gzipSync(capture(10)));
  dir.file(`in/${LONG}`, capture(20));
  dir.file("in/day1/._a.pcap", join(hex("00051607"), payload(80)));
  dir.file("in/__MACOSX/x", payload(9));
  fs.symlinkSync(LONG, dir.path("in/latest.pcap"));
  return dir;
}

for (
  const [name, command] of [
    // Through a pipe, zip writes each member's sizes after its data. Unpatched, zip 3.0 cannot write a symbolic link to
    // a pipe, so the link is appended to the finished file.
    ["deflated", "zip_all - -x latest.pcap | cat >../z.zip; zip -qgy ../z.zip latest.pcap; mv ../z.zip"],
    ["stored.zip", "zip_all -y0"],
    ["zip64.zip", "zip_all -y -fz"],
    ["bzip2.zip", "zip_all -y -Z bzip2"],
    ["gnu", "ln day1/a.pcap hard.pcap; tar c --format=gnu . >"],
    ["pax.pcap.gz", "ln day2/* hard.pcap; tar cz --format=pax . >"],
    ["joined.tar", "(tar c day1; tar c day2 latest.pcap) >"],
    ...["zstd", "xz", "bzip2", "lz4"].map((program) => [`e.tar.${program}`, `tar c . | ${program} >`]),
  ]
) {
  Deno.test(`an archive reads as a folder does (${name})`, TOOLS, async () => {
    using dir = evidence();
    await pack(dir, `${command} ../${name}`);
    const path = dir.path(name);
    if (name === "deflated") assert.ok(fs.readFileSync(path).includes("PK\x07\x08"), "it has no data descriptor");
    assert.ok(namesMany(path));
    const { files, others } = await listFiles([path]);
    assert.deepEqual(others, []);
    assert.deepEqual(
      files.map(({ local }) => local.path.slice(path.length + 1)).filter((name) => name !== "hard.pcap"),
      ["day1/a.pcap", "day1/é.pcap.gz", LONG, "latest.pcap"],
    );
    assert.equal(new Set(files.map(({ local }) => local.fileId)).size, 3);
    const [{ local }] = files;
    assert.equal(local.archiveId, localFileAt(path).fileId);
    const source = await openStored(local.path);
    assert.deepEqual([source.fileId, await source.identity()], [local.fileId, local.identity]);
    assert.deepEqual(await readBytes(source, 700, 999), capture(0).subarray(700));
    assert.ok(isInput(local.archiveId));
    await source.close();
    assert.ok(!isInput(local.archiveId));
    assert.equal(localFileAt(`${path}/none`), undefined);
    await fails(openStored(`${path}/none`), "NOT_FOUND", /name the archive/);
  });
}

Deno.test("commands read an archive or one member, and write nothing beside it", TOOLS, async () => {
  using dir = evidence();
  using cache = scratch();
  await pack(dir, "zip -q ../e.zip day1 day1/._a.pcap day1/*; tar czf ../e.tgz day2");
  const { denoDir } = JSON.parse((await must(Deno.execPath(), ["info", "--json"])).out);
  const env = { XDG_CACHE_HOME: cache.folder, DENO_DIR: denoDir };
  const both = [dir.path("e.zip"), dir.path("e.tgz")];
  await must("capseek", ["merge", ...both, "-o", cache.path("all.pcap")], { env });
  assert.deepEqual(await seconds(cache.path("all.pcap")), range(0, 29));
  assert.equal((await must("capseek", ["packets", ...both, "--json"], { env })).lines.length, 30);
  const one = await must("capseek", ["packets", dir.path(`e.tgz/${LONG}`), "--reverse", "--json"], { env });
  assert.equal(one.lines.length, 10);
  assert.deepEqual(dir.list(), ["e.tgz", "e.zip", "in"]);
  assert.match((await refused(["info", "-"], { input: fs.readFileSync(both[1]) })).err, /save it as a local file/);
});

Deno.test("an archive in a folder is read, whatever its entries are called", TOOLS, async () => {
  using dir = evidence();
  fs.mkdirSync(dir.path("out"));
  await pack(dir, "tar cJPf ../out/e.txz --transform='s,.*,../../x,' day1/a.pcap day1/*.gz day2/*");
  const { files } = await listFiles([dir.path("out")]);
  assert.deepEqual(files.map(({ input }) => input), ["x", "x~2", "x~3"].map((x) => dir.path(`out/e.txz/__/__/${x}`)));
});

Deno.test("an archive that cannot be read whole is an error", TOOLS, async () => {
  using dir = evidence();
  await pack(dir, "zip -q0 ../0.zip day1/a.pcap; zip -q ../8.zip day1/a.pcap; zip -qP secret ../p.zip day1/a.pcap");
  await pack(dir, "tar cf ../t day1/a.pcap day2; gzip -k ../t");
  const bytes = (name) => fs.readFileSync(dir.path(name));
  const flipped = (name, at) => bytes(name).map((byte, index) => index === at ? byte ^ 1 : byte);
  const central = bytes("8.zip").indexOf("PK\x01\x02");
  const cases = [
    [bytes("p.zip"), /encrypted/],
    [flipped("0.zip", 400), /CRC/],
    [flipped("8.zip", central + 16), /CRC/],
    [flipped("8.zip", central + 10), /method 9 \(Deflate64\)/],
    [bytes("8.zip").subarray(0, central), /cut short/],
    [bytes("t").subarray(0, 1000), /cut short in day1\/a.pcap at offset 1000/],
    [bytes("t").subarray(0, 1536), /cut short at offset 1536/],
    [flipped("t", 1540), /damaged header at offset 1536/],
    [bytes("t.gz").subarray(0, -20), /incomplete/],
    [flipped("t.gz", bytes("t.gz").length - 6), /checksum/],
  ];
  for (const [at, [content, pattern]] of cases.entries()) {
    const { error } = await readAll(dir.file(`bad${at}`, content), {}, { index: ":memory:" });
    assert.match(String(error?.message), pattern);
  }
});

Deno.test("a tar that is cut short gives its whole packets with --allow-damage", TOOLS, async () => {
  using dir = evidence();
  await pack(dir, `tar -cf ../t day1/a.pcap ${LONG}`);
  const cut = fs.readFileSync(dir.path("t")).subarray(0, 3072 + 24 + 4 * 76);
  for (const path of [dir.file("cut.tar", cut), dir.file("cut.tgz", zlib.gzipSync(cut).subarray(0, -8))]) {
    const strict = await cli(["merge", path, "-o", dir.path("out")]);
    assert.deepEqual([strict.code, /cut\.t.*offset 3400.*--allow-damage/.test(strict.err)], [1, true], strict.err);
    const { err } = await must("capseek", ["merge", path, "--allow-damage", "-o", dir.path("out"), "--force"]);
    assert.match(err, /cut\.t.*read only that far/);
    assert.deepEqual(await seconds(dir.path("out")), [...range(0, 9), ...range(20, 23)]);
  }
});

Deno.test("a large deflated member is read in any order, and checked", TOOLS, async () => {
  using dir = evidence();
  const content = payload(3_000_000);
  dir.file("in/large", content);
  await pack(dir, "zip -q ../e.zip large");
  const bytes = fs.readFileSync(dir.path("e.zip"));
  const source = await openStored(dir.path("e.zip/large"));
  for (const at of [2_999_990, 5, 1_500_000]) {
    assert.deepEqual(await readBytes(source, at, 50), content.slice(at, at + 50));
  }
  await source.close();
  bytes[bytes.indexOf("PK\x01\x02") + 16] ^= 1;
  const bad = await openStored(`${dir.file("bad.zip", bytes)}/large`);
  await readBytes(bad, 0, content.length);
  assert.match(bad.ending.problem, /CRC/);
  await bad.close();
});

Deno.test("every command takes the same packets from damaged archives, or refuses them", TOOLS, async () => {
  using dir = scratch();
  const capture = (from, count) =>
    join(le.pcapHeader(), range(1, count).map((n) => le.record(T0 + from + n, 0, payload(1000, n))));
  for (const name of ["in", "bad"]) fs.mkdirSync(dir.path(name));
  const flaws = { stored: ["-0", 10], large: ["-0", 1100], small: ["-6", 10], inflated: ["-6", 1100] };
  for (const [at, [name, [level, count]]] of Object.entries(flaws).entries()) {
    dir.file(`in/${name}`, capture(at * 2000, count));
    await pack(dir, `zip -q ${level} ../z${at}.zip ${name}`);
    const bytes = fs.readFileSync(dir.path(`z${at}.zip`));
    bytes[bytes.indexOf("PK\x01\x02") + 16] ^= 1;
    dir.file(`bad/${name}.zip`, bytes);
  }
  dir.file("bad/cut.zip", fs.readFileSync(dir.path("z0.zip")).subarray(0, 500));
  dir.file("bad/zeroed.pcap", new Uint8Array(100));
  await pack(dir, "zip -qP secret ../bad/locked.zip small");
  const [bad, out] = [dir.path("bad"), dir.path("out.pcap")];
  for (const words of [["slice", bad, "-o", out], ["merge", bad, "-o", out], ["append", out, bad]]) {
    fs.rmSync(out, { force: true });
    assert.match((await refused(words)).err, /--allow-damage/);
    const { err } = await must("capseek", [...words, "--allow-damage"]);
    for (const name of [...Object.keys(flaws), "cut", "locked"]) assert.ok(err.includes(`${name}.zip`), err);
    assert.equal((await seconds(out)).length, 2220, words[0]);
  }
  await must("capseek", ["repair", bad, "-o", out, "--force"]);
  assert.equal((await seconds(out)).length, 2220);
  const verified = await cli(["verify", bad]);
  assert.deepEqual([verified.code, /damage in 6 places/.test(verified.err)], [1, true], verified.err);
});

Deno.test("a compressed tar is read once, however many members it has", TOOLS, async () => {
  using dir = evidence();
  for (const at of range(1, 200)) dir.file(`in/day2/${at}`, capture(at));
  await pack(dir, "tar czf ../e.tgz day2");
  const [{ readSync }, { ino, size }] = [fs, fs.statSync(dir.path("e.tgz"))];
  let total = 0;
  fs.readSync = (fd, buffer, ...rest) => {
    const count = readSync(fd, buffer, ...rest);
    // Each opening of a member looks at the archive's first bytes.
    if (fs.fstatSync(fd).ino === ino && buffer.length > 2048) total += count;
    return count;
  };
  try {
    assert.equal((await readAll(dir.path("e.tgz"), {}, { index: ":memory:" })).packets.length, 2010);
  } finally {
    fs.readSync = readSync;
  }
  assert.ok(total >= size && total < 6 * size, `${total} of ${size}`);
});
