import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { version } from "capseek";
import { TABLE_NAMES } from "@capseek/schema";
import { hex, join, le, parts, payload, text } from "testing/bytes.ts";
import { bash, cli, cliArgs, must, needs, root, run, sample, scratch, tshark } from "testing/support.ts";

Deno.test("packets agrees with tshark on the sample", needs("tshark"), async () => {
  const rows = (await must("capseek", ["packets", sample, "--json"])).json();
  assert.deepEqual(
    rows.map((p) => [p.number, p.timestampNs, p.capturedLength, p.originalLength].map(String)),
    (await tshark(sample, ["frame.number", "frame.time_epoch", "frame.cap_len", "frame.len"]))
      .map((row) => row.map((field) => field.replace(".", ""))),
  );
});

Deno.test("info, blocks, packets and show print aligned text, from a file or a pipe", async () => {
  for (const [file, options] of [[sample], ["-", { input: Deno.readFileSync(sample) }]]) {
    const print = async (verb, ...flags) => (await must("capseek", [verb, file, ...flags], options));
    assert.match((await print("info")).out, /Sections +3, with 3 interfaces[^]*Traffic +[▁-█][^]*Log lines over UDP/);
    const blocks = (await print("blocks", "--section", "2", "--count", "2")).lines;
    assert.equal(blocks[0].indexOf("Type"), blocks[2].indexOf("interface description"));
    const packets = (await print("packets", "--packets", "9-10", "--data")).lines;
    assert.equal(packets[0].indexOf("Time"), packets[1].indexOf("20"));
    assert.match(packets[2], /^ +0000 {2}00 00/);
    assert.match((await print("show", "2", "--block")).out, /name +lo\n[^]*filter +expression tcp port 48080/);
    assert.match((await print("show", "3")).out, /^Packet 3: block 5 [^]*0 \(lo\), ETHERNET[^]*\n0010 /);
  }
});

Deno.test("blocks walks backwards from a block", async () => {
  const { json } = await must("capseek", ["blocks", sample, "--reverse", "--from", "3", "--json"]);
  assert.deepEqual(json().map((block) => [block.number, block.type]), [[3, 6], [2, 1], [1, 0x0a0d0d0a]]);
});

Deno.test("a failure is one clear line, with status 1, or 2 for wrong usage", async () => {
  using temp = scratch();
  using empty = scratch();
  const cases = [
    [["info", temp.path("none")], 1, /no such file/],
    [["info", empty.folder], 1, /Cannot find a capture in/],
    [["index", temp.file("notes", text("hello there\n"))], 1, /is a text file/],
    [["show", sample, "9999"], 1, /packet 9999: the capture has \d+ packets/],
    [["packets", sample, "--packets", "9999-"], 1, /packet 9999/],
    [["packets", sample, "--section", "4"], 1, /section 4: the capture has 3 sections/],
    [["blocks", sample, "--from", "9999"], 1, /block 9999/],
    [["show", sample, "0"], 2, /counts from 1/],
    [["packets", sample, "--packets", "5-2"], 2, /A not above B/],
    [["packets", sample, "--since", "yesterday"], 2, /Expected a time/],
    [["packets", sample, "--revers"], 2, /Did you mean --reverse/],
    [["pakets"], 2, /Did you mean packets/],
  ];
  await Promise.all(cases.map(async ([args, status, pattern]) => {
    const { code, out, err } = await cli(args);
    assert.deepEqual([code, out, err.trimEnd().split("\n").length], [status, "", 1], err);
    assert.match(err, pattern);
  }));
});

Deno.test("every command has help with examples", async () => {
  const commands = (await must("capseek", ["--help"])).out.match(/(?<=^ {2})[a-z]+(?= \[options)/gm);
  const files = readdirSync(`${root}packages/cli/commands`, { recursive: true })
    .flatMap((path) => /(\w+)\.ts$/.exec(path)?.[1] ?? []).flatMap((name) => name === "table" ? TABLE_NAMES : name);
  assert.deepEqual(commands.toSorted(), [...new Set(files)].sort());
  await Promise.all(commands.map(async (name) => {
    assert.match((await must("capseek", [name, "--help"])).out, new RegExp(`Examples:\n.*capseek ${name}`));
  }));
  assert.equal((await must("capseek", ["--version"])).out, `${version}\n`);
});

Deno.test("text from a capture never reaches the terminal as control characters", async () => {
  using temp = scratch();
  const list = [1, 2].map((code) => le.option(code, "a\x1b[2J\x9b\u202e\r\x07"));
  const names = le.nrb("\x1b]0;x");
  const path = temp.file("a", join(le.shb({ list }), le.idb(1, 0, list), names, le.epb(1, hex("1b"), { list })));
  const commands = [["info"], ["blocks"], ["packets"], ["show", "1"], ["show", "3", "--block"]];
  await Promise.all(commands.flatMap(([verb, ...rest]) =>
    [[], ["--json"]].map(async (json) => {
      const { out } = await must("capseek", [verb, path, ...rest, ...json]);
      assert.doesNotMatch(out.replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
      if (json.length === 0) assert.match(out, /\\u001b/);
    })
  ));
});

Deno.test("a closed pipe ends the command quietly", needs("bash"), async () => {
  using temp = scratch();
  const path = temp.file("a", parts(le, "pcap", 9000).bytes);
  const { code, lines, err } = await cli(["packets", path], { wrapper: bash('"$@" | head -1') });
  assert.deepEqual([code, lines.length, err], [0, 1, ""]);
});

Deno.test("reading forwards takes only --allow-read", async () => {
  using temp = scratch();
  const path = temp.file("a", join(le.shb(), le.idb(), le.epb(1, payload(4)), le.epb(2, payload(4))));
  const limited = (...args) => run(Deno.execPath(), ["run", "--allow-read", "--no-prompt", cliArgs.at(-1), ...args]);
  const forwards = await limited("packets", path, "--packets", "2", "--json");
  assert.deepEqual([forwards.code, forwards.err, forwards.json().map((p) => p.number)], [0, "", [2]]);
  const { code, err } = await limited("packets", path, "--reverse");
  assert.match(err, /^capseek: Cannot load SQLite.*--allow-\w+/);
  assert.equal(code, 1);
});

Deno.test("a time without a zone is local", async () => {
  using temp = scratch();
  const args = ["packets", temp.file("a", parts(le, "pcap", 9).bytes), "--since", "2023-11-15 07:13:20.008", "--json"];
  assert.deepEqual((await must("capseek", args, { env: { TZ: "Asia/Tokyo" } })).json().map((p) => p.number), [9]);
});
