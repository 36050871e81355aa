import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { stripVTControlCharacters } from "node:util";
import { le, parts } from "testing/bytes.ts";
import { bash, cli, must, needs, scratch } from "testing/support.ts";
import { cut, displayWidth } from "./text/display_width.ts";
import { progressText } from "./terminal.ts";

const { bytes } = parts(le, "pcapng", 5);

/** Runs the command line on a terminal, and returns the lines of its table and its notes. */
async function onTerminal(args, columns, stated = "") {
  const script = `c=$1; shift; script -qec "stty cols $c rows 24; $(printf '%q ' "$@")" /dev/null`;
  const wrapper = [...bash(script), String(columns), "env", `COLUMNS=${stated}`];
  const { lines } = await must("capseek", args, { wrapper, env: { SHELL: "bash" } });
  const all = lines.map((line) => stripVTControlCharacters(line).trimEnd());
  const isNote = (line) => line.startsWith("capseek:");
  return { table: all.filter((line) => !isNote(line)), notes: all.filter(isNote) };
}

Deno.test("-w names the output as -o does, and one of them is required", async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  for (const command of ["slice", "merge", "repair"]) await must("capseek", [command, path, "-w", temp.path(command)]);
  assert.deepEqual(temp.list(), ["a", "merge", "repair", "slice"]);
  assert.equal((await cli(["slice", path])).code, 2);
});

Deno.test("--no-index leaves the place that --index names empty, in either order", async () => {
  using temp = scratch();
  const path = temp.file("a", bytes);
  const named = ["--index", temp.path("index")];
  for (const flags of [[...named, "--no-index"], ["--no-index", ...named]]) {
    assert.match((await must("capseek", ["index", path, "--flows", ...flags])).out, /^In memory: .* 5 packets/);
  }
  assert.deepEqual(temp.list(), ["a"]);
});

Deno.test("a table fits the terminal or COLUMNS, and a pipe gets all of it", needs("script"), async () => {
  using temp = scratch();
  const args = ["packets", temp.file("a", bytes)];
  const whole = await must("capseek", args, { env: { COLUMNS: "30" } });
  assert.deepEqual(await onTerminal(args, 300), { table: whole.lines, notes: [] });
  for (const { table, notes } of [await onTerminal(args, 30), await onTerminal(args, 300, "30")]) {
    assert.equal(table.length, 6);
    assert.deepEqual(table.filter((line) => line.length > 30), []);
    assert.match(notes.join("\n"), /^capseek: left out to fit 30 columns: .*Comment.*$/);
  }
});

Deno.test("cut counts columns, and never splits a number or an address", () => {
  assert.equal(displayWidth("日本e\u0301"), 5);
  assert.equal(cut("日本語の注釈", 6), "日本…");
  assert.equal(cut("who has 10.0.0.123?", 17), "who has…");
  assert.equal(cut("at aa:bb:cc:dd:ee:ff", 12), "at…");
  assert.equal(cut("retransmission", 8), "retrans…");
});

Deno.test("progressText fits any room", () => {
  const progress = { task: "flows", bytes: 999_999_999, totalBytes: 1e9 };
  for (let room = 3; room < 90; room++) {
    const text = progressText(progress, room);
    assert.ok(text.length <= room && text.includes("99%"), text);
  }
});

Deno.test("nothing is written in a folder without a write bit, and its index is still read", async () => {
  using temp = scratch();
  using cache = scratch();
  const path = temp.file("a", bytes);
  const index = async (...flags) =>
    (await must("capseek", ["index", path, "--json", ...flags], { env: { XDG_CACHE_HOME: cache.folder } })).json()[0];
  await index();
  const stored = fs.readFileSync(`${path}.capseek`);
  fs.chmodSync(temp.folder, 0o555);
  try {
    assert.equal((await index()).path, `${path}.capseek`);
    assert.ok((await index("--flows")).path.startsWith(cache.folder));
    assert.equal((await index()).hasFlows, true);
    fs.appendFileSync(path, bytes);
    assert.equal((await index()).packetCount, 10);
    assert.equal(Buffer.compare(fs.readFileSync(`${path}.capseek`), stored), 0);
  } finally {
    fs.chmodSync(temp.folder, 0o755);
  }
});
