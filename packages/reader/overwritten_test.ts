import assert from "node:assert/strict";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { open } from "capseek";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { fails, range, scratch } from "testing/support.ts";

const COUNT = 6000;
const FORMATS = {
  pcap: [le.pcapHeader(), (n, data) => le.record(T0 + n, 0, data)],
  pcapng: [join(le.shb(), le.idb()), (n, data) => le.epb((T0 + n) * 1e6, data)],
};

/** Versions differ only in the last byte of the packets from number `from` on, which is the version. */
function capture(format, version, { from = 2, count = COUNT } = {}) {
  const [header, packet] = FORMATS[format];
  return join(header, range(1, count).map((n) => packet(n, join(payload(599), Uint8Array.of(n < from ? 0 : version)))));
}

/** A file's time has coarse steps, so it starts in the past. */
function oldFile(temp, name, bytes) {
  fs.utimesSync(temp.file(name, bytes), T0, T0);
  return temp.path(name);
}

/** Reads packets, calls `change` with the count of each, and notes their versions. */
async function readVersions(input, query, change, versions = []) {
  await using capture = await open(input, { index: ":memory:" });
  for await (const { data } of capture.packets(query)) change(versions.push(data.at(-1)));
  return versions;
}

const WALKS = { forwards: {}, "up to a limit": { limit: 5000 }, "from a number": { from: 9 }, back: { reverse: true } };

for (const format of Object.keys(FORMATS)) {
  Deno.test(`a ${format} that is overwritten during a read gives none of its new packets`, async () => {
    using temp = scratch();
    const old = capture(format, 0);
    const others = [{}, { from: 1500 }, { count: COUNT + 50 }].map((shape) => capture(format, 1, shape));
    for (const [name, query] of Object.entries(WALKS)) {
      for (const other of others) {
        for (const inFolder of [false, true]) {
          const path = oldFile(temp, "a", old);
          const overwrite = (count) => count === 2000 && fs.writeFileSync(path, other, { flag: "r+" });
          const versions = [];
          await fails(readVersions(inFolder ? temp.folder : path, query, overwrite, versions), "CHANGED", /rewritten/)
            .catch((error) => {
              // A small file of a folder is read whole before it is given backwards.
              if (!(inFolder && query.reverse && versions.length === COUNT)) throw error;
            });
          assert.ok(versions.length >= 2000 && !versions.includes(1), name);
        }
      }
    }
  });

  Deno.test(`a ${format} that grows, is touched or has its header patched is read to its end`, async () => {
    using temp = scratch();
    const whole = capture(format, 0, { count: COUNT + 100 });
    const { length } = capture(format, 0);
    for (const query of Object.values(WALKS)) {
      const path = oldFile(temp, "a", whole.subarray(0, length));
      const versions = await readVersions(path, query, (count) => {
        if (count === 10) fs.utimesSync(path, T0 + 1, T0 + 1);
        // pcap has its snap length at offset 16, and pcapng its section's length.
        if (count === 1000) {
          fs.writeFileSync(path, join(whole.subarray(0, 16), le.u32(whole.length - 28)), { flag: "r+" });
        }
        if (count % 100 === 0 && count >= 2000) {
          const { size } = fs.statSync(path);
          fs.appendFileSync(path, whole.subarray(size, size + 7001));
        }
      });
      assert.equal(versions.length, query.limit ?? (query.reverse ? COUNT : query.from ? COUNT - 8 : COUNT + 100));
    }
  });
}

Deno.test("a compressed capture that is overwritten by one with members of the same lengths is CHANGED", async () => {
  using temp = scratch();
  const members = (bytes) =>
    join(range(0, bytes.length >> 14).map((at) => gzipSync(bytes.subarray(at << 14, at + 1 << 14), { level: 0 })));
  const path = oldFile(temp, "a", members(capture("pcap", 0)));
  const overwrite = (count) => count === 100 && fs.writeFileSync(path, members(capture("pcap", 1)), { flag: "r+" });
  const versions = [];
  await fails(readVersions(path, {}, overwrite, versions), "CHANGED", /rewritten/);
  assert.ok(!versions.includes(1));
});

Deno.test("a file whose time stands is read once, and one that grows hardly more", async () => {
  using temp = scratch();
  const bytes = capture("pcap", 0, { count: 40_000 });
  const { readSync } = fs;
  let total = 0;
  fs.readSync = (...args) => {
    const count = readSync(...args);
    total += count;
    return count;
  };
  try {
    for (const [grows, most] of [[false, 1.01], [true, 1.25]]) {
      const path = oldFile(temp, "a", bytes);
      total = 0;
      await readVersions(path, {}, (count) => grows && count % 400 === 0 && fs.appendFileSync(path, "\0"));
      assert.ok(total >= bytes.length && total < most * bytes.length, `${total} of ${bytes.length}`);
    }
  } finally {
    fs.readSync = readSync;
  }
});
