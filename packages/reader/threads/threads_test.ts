import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { indexFlows, open, slice } from "capseek";
import { loadSqlite } from "@capseek/index";
import { be, hex, join, le, T0, text } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { edited, range, readAll, scratch } from "testing/support.ts";

const udp = (port, body) => ipv4(17, "10.0.0.1", "10.0.0.2", join(ports(40_000, port), text(body)));
const PLAIN = ethernet(0x0800, udp(80, "hay"));
const WANTED = ethernet(0x0800, udp(53, "Needle"));
const TAGGED = ethernet(0x8100, hex("0001 0800"), udp(53, "hay"));

/** Most files have nothing of interest, and the others each give a worker another reason not to clear them. */
function folderOfFiles() {
  const files = scratch();
  const pcapng = (n, data, linkType = 1) =>
    join(le.shb(), le.idb(linkType), [PLAIN, data].map((it, at) => le.epb((T0 + n) * 1e6 + at, it)), le.nrb());
  const special = {
    1: (n) => pcapng(n, WANTED),
    20: (n) => pcapng(n, PLAIN, 147),
    22: (n) => pcapng(n, TAGGED),
    24: (n) => gzipSync(pcapng(n, WANTED)),
    26: (n) => join(be.pcapHeader(), be.record(T0 + n, 0, WANTED)),
    28: (n) => pcapng(n, PLAIN).subarray(0, -5),
    30: () => text("Dear reader, this is no capture."),
    32: (n) => pcapng(n, TAGGED),
    34: (n) => pcapng(n, WANTED),
    36: (n) => pcapng(n, PLAIN, 147),
  };
  for (const n of range(1, 40)) files.file(`ring${100 + n}`, special[n]?.(n) ?? pcapng(n, PLAIN));
  return files;
}

/**
 * Asserts that three threads give what one gives. The main thread is held up at its first progress, for longer each
 * time, until its fewer reports of progress show that workers have done some of the files.
 */
async function assertSameWithWorkers(work) {
  const attempt = async (jobs, pauseMs) => {
    let reports = 0;
    const pause = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pauseMs);
    return { result: await work({ jobs, onProgress: () => reports++ === 0 && pause() }), reports };
  };
  const alone = await attempt(1, 0);
  for (let pauseMs = 500; pauseMs < 30_000; pauseMs *= 2) {
    const shared = await attempt(3, pauseMs);
    assert.deepEqual(shared.result, alone.result);
    if (shared.reports < alone.reports - 20) return alone.result;
  }
  assert.fail("the workers took no part");
}

Deno.test("workers build the catalogue that one thread builds", async () => {
  using files = folderOfFiles();
  const { rows } = await assertSameWithWorkers(async (options) => {
    fs.rmSync(files.path(".capseek"), { recursive: true, force: true });
    const warnings = [];
    await using capture = await open(files.folder, { ...options, onWarning: (warning) => warnings.push(warning) });
    const report = await indexFlows(capture);
    const database = (await loadSqlite())(files.path(".capseek/catalogue.sqlite"));
    const rows = ["files", "digests"].map((table) => database.prepare(`SELECT * FROM ${table} ORDER BY name`).all());
    database.close();
    return { report, rows, warnings };
  });
  assert.deepEqual(rows.map(({ length }) => length), [40, 39]);
});

const SELECTIONS = [
  [{ filter: "udp port 53" }, ["FILTER_NOT_APPLICABLE", "NOT_EXAMINED"]],
  [{ contains: "needle", ignoreCase: true }, []],
  [{ filter: "udp", contains: text("Needle") }, ["FILTER_NOT_APPLICABLE"]],
];

for (const [selection, codes] of SELECTIONS) {
  Deno.test(`workers change nothing in a slice by ${Object.keys(selection).join(" and ")}`, async () => {
    using files = folderOfFiles();
    await readAll(files.folder);
    const { report, warnings } = await assertSameWithWorkers(async (options) => {
      const { bytes, ...rest } = await edited(slice, files.folder, { ...selection, ...options });
      return { bytes: Buffer.from(bytes).toString("hex"), ...rest };
    });
    assert.equal(report.packetCount, 4);
    for (const code of codes) assert.ok(warnings.some((warning) => warning.code === code), code);
  });
}
