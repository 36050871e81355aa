import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fs from "node:fs";
import zlib from "node:zlib";
import { hex, join, le, payload, T0 } from "testing/bytes.ts";
import { deflate64, zipInDeflate64 } from "testing/archives/deflate64.ts";
import { cli, fails, must, needs, packetsIn, range, readAll, refused, scratch, shell } from "testing/support.ts";
import { BrokenStream } from "../compression/compressed_input.ts";
import { decompress } from "../compression/decompress.ts";
import { listFiles, localFileAt } from "../files/list_files.ts";
import { namesMany, openStored, readBytes } from "../mod.ts";
import { bytesSource } from "../source/memory_source.ts";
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
    ["split-mark.zip", "zip_all -y -s 1m"],
    ["padded.zip", "zip_all -y ../z.zip; (cat ../z.zip; head -c 100000 /dev/zero) >"],
    ["signed-zip64.zip", "zip_all -y -fz ../z.zip; echo note | zip -qz ../z.zip; (cat ../z.zip; echo signed) >"],
    ["labelled", "tar c -V 'case 7' . >"],
    ["labelled-gzip", "tar cz -V 'case 7' . >"],
    ["labelled-pax", "tar c -V 'case 7' --format=pax . >"],
    ["v7", "(tar c --format=v7 day1; tar c day2 latest.pcap) >"],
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

Deno.test("a member that a tar has in two versions is told of", TOOLS, async () => {
  using dir = evidence();
  await pack(dir, "tar cf ../e.tar day1/a.pcap; tar rf ../e.tar day1/a.pcap");
  const said = async (name) => (await must("capseek", ["packets", dir.path(name)])).err;
  assert.match(await said("e.tar/day1/a.pcap"), /again, as .*a.pcap~2, so only the first is read/);
  assert.match(await said("e.tar"), /a.pcap~2, so packets may count twice/);
  assert.equal(await said("e.tar/day1/a.pcap~2"), "");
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
    [bytes("8.zip").fill(14, central + 10, central + 11), /method 14 \(LZMA\)/],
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

/** Bytes that do not compress. */
const noise = (length, seed) => createHash("shake128", { outputLength: length }).update(String(seed)).digest();

/** All of a member, and what is wrong with it. */
async function memberAt(path) {
  const source = await openStored(path);
  try {
    return { bytes: await readBytes(source, 0, (await source.identity()).size + 1), ending: source.ending };
  } finally {
    await source.close();
  }
}

/** Checks a member's bytes, whole and at some offsets. */
async function assertHolds(path, content) {
  const { bytes, ending } = await memberAt(path);
  assert.deepEqual([Buffer.compare(bytes, content), ending], [0, undefined]);
  const source = await openStored(path);
  for (const at of [content.length - 10, 5, content.length >> 1, 70_000, content.length + 1]) {
    assert.equal(Buffer.compare(await readBytes(source, at, 99_000), content.subarray(at, at + 99_000)), 0, `at ${at}`);
  }
  await source.close();
}

/** 12 MB with repeats that are further apart than deflate can reach, and long runs of zeros. */
const farRepeats = () => join(range(1, 40).map((n) => [Array(4).fill(noise(50_000, n)), new Uint8Array(100_000)]));

Deno.test("a large member in Deflate64 is read as 7-Zip writes it", needs("7z"), async () => {
  using dir = scratch();
  const content = join(noise(200_000, 0), farRepeats());
  dir.file("large", content);
  await must("7z", ["a", "-tzip", "-mm=Deflate64", "e.zip", "large"], { cwd: dir.folder });
  const zip = fs.readFileSync(dir.path("e.zip"));
  assert.deepEqual([zip.readUInt16LE(8), zip.length < content.length / 4], [9, true]);
  await assertHolds(dir.path("e.zip/large"), content);
});

Deno.test("Deflate64's longest matches are read, and its damage is told", async () => {
  using dir = scratch();
  const content = farRepeats();
  const zip = zipInDeflate64({ large: content, empty: new Uint8Array(0) });
  assert.ok(zip.length < content.length / 2);
  await assertHolds(`${dir.file("e.zip", zip)}/large`, content);
  assert.deepEqual(await memberAt(dir.path("e.zip/empty")), { bytes: new Uint8Array(0), ending: undefined });
  const flaws = [
    [(data) => data.subarray(0, data.length >> 1), /offset 31 of the archive is damaged/],
    [(data) => data.fill(0xff, 0, 1), /offset 31 of the archive is damaged/],
    [() => deflate64(capture(1)), /does not match its CRC/],
  ];
  for (const [at, [spoil, pattern]] of flaws.entries()) {
    const bad = zipInDeflate64({ a: capture(0) }, { compress: (bytes) => spoil(deflate64(bytes)) });
    assert.match((await memberAt(`${dir.file(`bad${at}.zip`, bad)}/a`)).ending.problem, pattern);
  }
});

Deno.test("Deflate64's stored and dynamic blocks give a true start or an error, wherever they are spoilt", async () => {
  const inflated = async (data) => {
    const pieces = [];
    try {
      for await (const piece of decompress(bytesSource(data), "deflate64")) pieces.push(piece.slice());
    } catch (error) {
      assert.ok(error instanceof BrokenStream, error);
      return { bytes: join(pieces), ending: error.ending };
    }
    return { bytes: join(pieces) };
  };
  // Without a match of 258 bytes, zlib's deflate is valid Deflate64.
  const words = (count) => join([...noise(count, 1)].map((byte) => `${byte % 23} `));
  for (const options of [{ level: 0 }, { level: 9 }, { strategy: zlib.constants.Z_FIXED }]) {
    const large = join(words(150_000), noise(200_000, 2), words(9));
    assert.equal(Buffer.compare((await inflated(zlib.deflateRawSync(large, options))).bytes, large), 0);
    const small = words(200);
    const data = zlib.deflateRawSync(small, options);
    for (const at of data.keys()) {
      const { bytes, ending } = await inflated(data.subarray(0, at));
      assert.deepEqual([bytes, ending?.cut], [small.subarray(0, bytes.length), true], `cut at ${at}`);
      const flipped = await inflated(data.map((byte, index) => index === at ? byte ^ 1 << at % 8 : byte));
      if (flipped.ending) assert.match(flipped.ending.problem, /incomplete|damaged near its byte \d+ \(/);
    }
  }
});

Deno.test("a zip's end record is not confused with another's", TOOLS, async () => {
  using dir = evidence();
  dir.file("in/noise", noise(200_000, 1));
  await pack(dir, "zip -q a.zip day1/a.pcap; zip -q0 ../outer.zip a.zip noise; zip -q -s 64k ../parts.zip noise");
  const bytes = (name) => fs.readFileSync(dir.path(name));
  const one = bytes("in/a.zip");
  const cases = [
    [join(one, one), new RegExp(`more members follow its end record, at offset ${one.length}`)],
    [bytes("outer.zip").subarray(0, 2000), /damaged/],
    [bytes("parts.z01"), /offset 65536 .* one part of a split ZIP; join/],
  ];
  for (const [at, [content, pattern]] of cases.entries()) {
    assert.match((await readAll(dir.file(`bad${at}`, content))).error.message, pattern);
  }
  assert.deepEqual(await seconds(dir.file("stray.zip", join(one, "PK\x05\x06", new Uint8Array(30)))), range(0, 9));
  const marked = zipInDeflate64({ a: capture(0) }, { lead: "PK00" });
  assert.deepEqual(await seconds(dir.file("marked.zip", marked)), range(0, 9));
  assert.match((await refused(["info", "-"], { input: marked })).err, /it is a ZIP archive/);
});

for (const form of ["gnu", "oldgnu", ...["0.0", "0.1", "1.0"].map((version) => `pax --sparse-version=${version}`)]) {
  Deno.test(`a tar's sparse members are read with their holes (${form})`, TOOLS, async () => {
    using dir = evidence();
    // Sixty regions take several blocks of the map.
    const holey = join(le.pcapHeader(), range(0, 59).map((n) => le.record(T0 + 10 + n, 0, new Uint8Array(20_000))));
    dir.file("in/dense", holey);
    // Beyond 8 GiB, GNU's format has its numbers in base 256.
    await pack(dir, "cp --sparse=always dense holey.pcap; truncate -s 9G disk; echo end >>disk");
    await pack(dir, `tar cSf ../t --format=${form} disk holey.pcap day1/a.pcap`);
    const tar = fs.readFileSync(dir.path("t"));
    assert.ok(tar.length < holey.length / 2);
    await assertHolds(dir.path("t/holey.pcap"), holey);
    const disk = await openStored(dir.path("t/disk"));
    assert.deepEqual(await readBytes(disk, 9 * 2 ** 30 - 1, 99), join("\0end\n"));
    await disk.close();
    assert.deepEqual(await seconds(dir.file("t.tgz", zlib.gzipSync(tar))), range(0, 69));
    const cut = await readAll(dir.file("cut", tar.subarray(0, 100_000)));
    assert.match(cut.error.message, /cut short in holey.pcap at offset 100000/);
    // The map of holey.pcap is made to list a region that is longer than what is stored.
    const [length, from] = [form.startsWith("pax") ? "4096" : "00000010000", tar.indexOf("holey.pcap")];
    tar[tar.indexOf(length, form.startsWith("pax") ? from : from + 512) + length.length - 1]++;
    assert.match((await readAll(dir.file("bad", tar))).error.message, /damaged map of the sparse file holey.pcap at/);
  });
}
