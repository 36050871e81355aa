import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { annotate, exportTable, follow, merge, open, slice } from "capseek";
import { hex, join, le, payload, T0 } from "testing/bytes.ts";
import { cli, fails, numbers, packetsIn, range, readAll, scratch } from "testing/support.ts";

const UDP = hex("000000000000 000000000000 0800 4500001c 00000000 40110000 0a000001 0a000002 00350035 00080000");

/** Ten packets from the second `start` on. If damaged, six are whole before offset 504. */
function captureOf(start, damaged = true) {
  const packets = range(0, 9).map((at) => le.epb((T0 + start + at) * 1e6, UDP));
  if (damaged) packets[6].fill(7, -4);
  return join(le.shb(), le.idb(), packets);
}

function withBadChecksum(bytes) {
  const compressed = gzipSync(bytes);
  compressed[compressed.length - 6] ^= 1;
  return compressed;
}

const ring = (folder) => range(0, 3).map((at) => folder.file(`f${at}`, captureOf(at * 100, at % 2 === 1)));

Deno.test("each command fails at damage and names the flag, and with it warns once of each file", async () => {
  using folder = scratch();
  const files = ring(folder);
  const commands = [
    "info IN",
    "packets IN --reverse",
    "blocks IN --from -2",
    "show IN -1",
    "slice IN --last 2 -o OUT.pcap",
    "merge IN -o OUT.pcapng",
    "split IN --every 4 -o OUT.pcapng",
    "append OUT.pcapng IN",
    "export IN -o OUT.parquet",
    "sql IN select(count(*))from(packets)",
    "index IN --flows",
    "flows IN",
    "endpoints IN",
  ];
  let outputs = 0;
  for (const [inputs, damaged] of [[[files[1]], [files[1]]], [files, [files[1], files[3]]]]) {
    for (const command of commands) {
      const argsOf = () =>
        command.split(" ").flatMap((word) => word === "IN" ? inputs : word.replace("OUT", folder.path(outputs++)));
      const [strict, lenient] = await Promise.all([cli(argsOf()), cli([...argsOf(), "--allow-damage"])]);
      assert.equal(strict.code, 1, command);
      assert.match(strict.err, /\/f[13]: Cannot read block at offset 504.*--allow-damage/, command);
      assert.equal(lenient.code, 0, lenient.err);
      assert.deepEqual(lenient.err.match(/\S+(?= is damaged at offset 504)/g), damaged, command);
    }
  }
});

Deno.test("allowDamage gives the packets before the damage, however the file is stored and walked", async () => {
  using folder = scratch();
  const stored = [
    [captureOf(0), 6],
    [gzipSync(captureOf(0)), 6],
    [withBadChecksum(captureOf(0)), 6],
    [withBadChecksum(captureOf(0, false)), 10],
  ];
  const later = folder.file("later", captureOf(100, false));
  for (const [at, [bytes, whole]] of stored.entries()) {
    const path = folder.file(`f${at}`, bytes);
    for (const [input, count] of [[path, whole], [[path, later], whole + 10], [[bytes, later], whole + 10]]) {
      const all = range(1, count);
      const walks = [[{}, all], [{ reverse: true }, all.toReversed()], [{ last: 2 }, all.slice(-2)], [
        { port: 53 },
        all,
      ]];
      for (const [query, expected] of walks) {
        const { packets, warnings, error } = await readAll(input, query, { allowDamage: true });
        assert.deepEqual([await numbers(packets), error], [expected, undefined]);
        assert.deepEqual(warnings.map(({ code }) => code), ["MALFORMED_BLOCK"], Deno.inspect([at, query, warnings]));
      }
      assert.match((await readAll(input, { reverse: true })).error.message, /offset \d+.*--allow-damage/);
    }
    const piped = await readAll(new Blob([bytes]).stream(), {}, { allowDamage: true });
    assert.deepEqual([piped.packets.length, piped.warnings.length], [whole, 1]);
  }
});

Deno.test("an edit may allow damage in a capture that was opened without, which stays strict", async () => {
  using folder = scratch();
  await using capture = await open(ring(folder), { jobs: 2 });
  assert.equal((await slice(capture, folder.path("a"), { allowDamage: true })).packetCount, 32);
  assert.equal((await merge([capture], folder.path("b"), { allowDamage: true })).packetCount, 32);
  await fails(numbers(capture.packets()), "MALFORMED", /f1: .*--allow-damage/);
});

Deno.test("following goes on to the files after a damaged one", async () => {
  using folder = scratch();
  const files = ring(folder);
  for (const [input, limit, count, warned] of [[files[1], 99, 6, 1], [folder.folder, 26, 26, 1]]) {
    const warnings = [];
    const packets = follow(input, { allowDamage: true, limit, pollMs: 1, onWarning: (it) => warnings.push(it) });
    assert.deepEqual([await numbers(packets), warnings.length], [range(1, count), warned]);
  }
});

Deno.test("a part that ends at damage is never taken to be up to date", async () => {
  using folder = scratch();
  const [files, parts] = [ring(folder), `${folder.path("parts")}/`];
  assert.equal((await exportTable(files, parts, { allowDamage: true, jobs: 2 })).rowCount, 32);
  assert.equal((await exportTable(files, parts, { allowDamage: true })).rowCount, 12);
  await fails(exportTable(files, parts), "MALFORMED", /2 of 4 files/);
});

Deno.test("allowDamage never lets a file be replaced by what lies before its damage", async () => {
  using folder = scratch();
  const options = { allowDamage: true, overwrite: true };
  const pcap = join(le.pcapHeader(), le.record(T0, 0, UDP), new Uint8Array(16).fill(0xfe), le.record(T0, 1, UDP));
  const secrets = `CLIENT_RANDOM ${"0".repeat(64)} ${"1".repeat(96)}\n`;
  const members = join(withBadChecksum(captureOf(0, false)), gzipSync(le.epb(0, payload(60))));
  for (const [name, bytes] of [["a", pcap], ["b.gz", members]]) {
    const path = folder.file(name, bytes);
    assert.ok((await packetsIn(path, { limit: 1 })).length);
    await assert.rejects(annotate(path, path, { ...options, secrets }), /itself an input/);
    await assert.rejects(slice(path, path, options), /itself an input/);
    assert.deepEqual(Deno.readFileSync(path), bytes);
  }
  const copied = folder.file("d", captureOf(0));
  await using capture = await open(copied, { allowDamage: true });
  const writer = await open(copied, "w");
  assert.deepEqual(await numbers(capture.packets()), range(1, 6));
  await fails(writer.close(), "MALFORMED", /left as it was/);
  assert.deepEqual(Deno.readFileSync(copied), captureOf(0));
  const path = folder.file("c", captureOf(0));
  await annotate(path, path, { ...options, comments: ["seen"] });
  assert.deepEqual(Deno.readFileSync(path).slice(-300), captureOf(0).slice(-300));
});
