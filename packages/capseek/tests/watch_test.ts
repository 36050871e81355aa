// `index --watch` on the rings of other programs, which capture only what the test sends to itself on loopback.
import assert from "node:assert/strict";
import fs from "node:fs";
import { exportTable, open, sql } from "capseek";
import { captureOf } from "testing/conversations.ts";
import { duckDb, hasDuckDb } from "testing/duckdb.ts";
import { canCapture, loopback, talker } from "testing/loopback.ts";
import { tlsFrames } from "testing/named_traffic.ts";
import { ask, askPackets } from "testing/questions.ts";
import { background, must, needs, range, readAll, refused, scratch, startCli, until } from "testing/support.ts";

const PROGRAMS = {
  dumpcap: (path, filter) => ["-q", "-i", loopback, "-f", filter, "-b", "filesize:1000", "-b", "files:3", "-w", path],
  tcpdump: (path, filter) => ["-i", loopback, "-U", "-C", "1", "-W", "3", "-Z", "root", "-w", path, filter],
};

for (const [program, argumentsFor] of Object.entries(PROGRAMS)) {
  Deno.test(`index --watch keeps up with a ring of ${program}`, needs(canCapture, program), async () => {
    using temp = scratch();
    await using sender = await talker();
    const watcher = startCli(["index", temp.folder, "--watch", "--tables", "--json"]);
    const lastText = async () => {
      const { packets: [last] } = await readAll(temp.folder, { last: 1 }, { index: ":memory:" });
      return last && new TextDecoder().decode(last.data.subarray(42)).trim();
    };
    {
      await using _ = background(program, argumentsFor(temp.path("ring.pcap"), sender.filter));
      await until(async () => (await sender.send("ready"), await lastText()));
      for (const round of range(1, 7)) {
        await sender.send(...Array(700).fill(String(round).padEnd(1000)));
        await until(async () => await lastText() === String(round));
      }
    }
    const { packetCount } = (await askPackets(temp.folder, "summary")).rows[0];
    await until(() => JSON.parse(watcher.out.trim().split("\n").at(-1) || "{}").packetCount === packetCount);
    assert.deepEqual([await watcher.end("SIGINT"), watcher.err], [0, ""]);
    assert.equal(temp.list().length, 4);
    assert.ok(packetCount < 3000 && (await ask(temp.folder, "summary")).rows[0].packetCount === packetCount);
    assert.equal((await must("capseek", ["index", temp.folder, "--json"])).json()[0].hasTables, true);
  });
}

Deno.test("index --watch removes the index of a file that has gone, and deletes no capture", async () => {
  using temp = scratch();
  const large = (first) => captureOf(Array(12_000).fill(new Uint8Array(1500)), { first });
  const watcher = startCli(["index", temp.folder, "--watch"]),
    indexOf = (name) => temp.path(`.capseek/${name}.capseek`);
  for (const [at, name] of ["a.pcapng", "b.pcapng"].entries()) {
    temp.file(name, large(20_000 * at));
    await until(() => fs.existsSync(indexOf(name)));
  }
  fs.rmSync(temp.path("a.pcapng"));
  await until(() => !fs.existsSync(indexOf("a.pcapng")));
  assert.deepEqual([await watcher.end("SIGTERM"), temp.list()], [0, [".capseek", "b.pcapng"]]);
  assert.match((await refused(["index", temp.path("b.pcapng"), "--watch"])).err, /expected a local folder/);
});

Deno.test(
  "among many files, a row's file and number in it stay when the oldest file goes",
  needs(hasDuckDb),
  async () => {
    using temp = scratch(), outputs = scratch();
    const framesOf = (at) =>
      [0, 1].flatMap((port) => tlsFrames(`n${at}.test`, { host: 1 + at, clientPort: 2000 + port }));
    for (const at of range(0, 2)) temp.file(`${at}.pcapng`, captureOf(framesOf(at), { first: 100 * at }));
    for (const isTurned of [false, true]) {
      if (isTurned) fs.rmSync(temp.path("0.pcapng"));
      const file = temp.path("2.pcapng"),
        last = async (...args) => (await must("capseek", [...args, temp.folder])).lines.at(-1);
      for (const [table, numberInFile] of [["connections", 9], ["flows", 9], ["requests", 12], ["names", 4]]) {
        const row = JSON.parse(await last(table, "--json"));
        assert.deepEqual([row.file, row.numberInFile], [file, numberInFile], table);
      }
      assert.match(await last("connections", "--csv"), /2\.pcapng"?,9$/);
      await using capture = await open(temp.folder);
      const lastRow = async (text) => Object.values((await Array.fromAsync(sql(capture, text))).at(-1)).map(String);
      assert.deepEqual(await lastRow("select file, number_in_file from requests"), [file, "12"]);
      const ofRequest = "select p.file, p.number_in_file from packets p join requests using (number) order by number";
      assert.deepEqual(await lastRow(ofRequest), [file, "12"]);
      // `file` has meant that of `packets` since before the other tables had one.
      assert.deepEqual(await lastRow("select file from packets join connections using (number)"), [file]);
      await exportTable(capture, outputs.path("rows.parquet"), { table: "connections", overwrite: true });
      const exported = await duckDb(
        `select file, number_in_file from '${outputs.path("rows.parquet")}' order by number`,
      );
      assert.deepEqual(Object.values(exported.at(-1)).map(String), [file, "9"]);
    }
  },
);

Deno.test("index removes an index that has no file, and makes one that a known file lacks", async () => {
  using temp = scratch();
  temp.file("b.pcapng", captureOf(Array(12_000).fill(new Uint8Array(1500))));
  await must("capseek", ["index", temp.folder]);
  fs.renameSync(temp.path(".capseek/b.pcapng.capseek"), temp.path(".capseek/a.pcapng.capseek"));
  temp.file(".capseek/notes.capseek", new TextEncoder().encode("no index"));
  await must("capseek", ["index", temp.folder]);
  const left = fs.readdirSync(temp.path(".capseek")).filter((name) => name.endsWith(".capseek"));
  assert.deepEqual(left.sort(), ["b.pcapng.capseek", "notes.capseek"]);
});
