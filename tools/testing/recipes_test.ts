import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join, text } from "./bytes.ts";
import { blocksIn, migrationSection, must, needs, packetsIn, sample, scratch, shell } from "./support.ts";

const page = migrationSection("Wireshark's tools");
const recipes = new Map(
  [...page.matchAll(/^# (.*)\n(.*)\n(capseek .*)$/gm)].map(([, title, ...pair]) => [title, pair]),
);
const TOOLS = needs("bash", "tcpdump", "tshark", "editcap", "mergecap", "reordercap", "capinfos");
const KEY_LOG = `CLIENT_RANDOM ${"ab".repeat(32)} ${"cd".repeat(48)}\n`;

const inUtc = (line, cwd) => shell(line, { cwd, env: { TZ: "UTC" } });

/** The files that the page names. `in.pcapng` has a duplicate and is out of order, so that every recipe has work. */
async function makeInputs() {
  using temp = scratch();
  temp.file("sample", Deno.readFileSync(sample));
  temp.file("keys.log", text(KEY_LOG));
  await inUtc(
    `editcap -r sample client.pcapng 1-10 23-46 67-112; editcap -r sample server.pcapng 11-22 47-66
    editcap -r sample last 112; mergecap -a -w in.pcapng client.pcapng last server.pcapng
    head -c 9001 in.pcapng > cut.pcapng`,
    temp.folder,
  );
  return temp.list().map((name) => [name, Deno.readFileSync(temp.path(name))]);
}
let inputs;

/** Runs one line of the page in a folder of its own, and gives what `result` makes of its output and files. */
async function outcome(line, result) {
  using temp = scratch();
  for (const [name, bytes] of await (inputs ??= makeInputs())) temp.file(name, bytes);
  Deno.mkdirSync(temp.path("parts"));
  return await result((await inUtc(line, temp.folder)).out, temp);
}

/** Every packet's time, length and bytes as tcpdump reads them, which costs far less than tshark, and its comments. */
async function frames(path) {
  const { out } = await must("tcpdump", ["-r", path, "--nano", "-tt", "-n", "-e", "-xx"]);
  const packets = await packetsIn(path);
  return out.split(/^(?=\d)/m).map((dump, at) => [dump, packets[at].comments]);
}

const written = (_, temp) => frames(temp.path(temp.list().find((name) => name.startsWith("out."))));

async function writtenWithKeys(out, temp) {
  const secrets = (await blocksIn(temp.path("out.pcapng"))).filter(({ kind }) => kind === "decryptionSecrets");
  return [new TextDecoder().decode(join(secrets.map(({ data }) => data))), ...await written(out, temp)];
}

async function parts(_, temp) {
  const all = await Promise.all(
    readdirSync(temp.path("parts")).filter((it) => it[0] !== ".").sort().map((it) => frames(temp.path(`parts/${it}`))),
  );
  assert.ok(all.length > 1);
  return all;
}

/** Takes the groups of a pattern from each line that it fits. */
const rows = (pattern) => (out) => [...out.matchAll(new RegExp(pattern, "gm"))].map(([, ...groups]) => groups.join());
const sortedRows = (pattern) => (out) => rows(pattern)(out).sort();
const hexDump = (out) => rows(/^([\da-f]{4}) {2}((?:[\da-f]{2} +)+) /)(out).map((line) => line.replaceAll(" ", ""));

/** For each recipe, how to read the old command's result, and the new one's if that differs. */
const RESULTS = {
  "Summarize a capture": [
    rows(/^(?:Number of packets|First packet time|Last packet time): +(?:\S+ )?(\S+)$/),
    rows(/^(?:Packets|Earliest|Latest) +(?:\S+T)?([\d:.]+)/),
  ],
  "List packets": [
    rows(/^ *(\d+) +\S+ +(\S+) → (\S+) +\S+ (\d+) /),
    rows(/^ *(\d+) .* TCP +(\S+):\d+ +(\S+):\d+ +(\d+) /),
  ],
  "Show one packet's bytes": [hexDump],
  "Print fields": [(out) => rows(/^(\d.*)$/)(out.replaceAll(".", ""))],
  "List conversations": [
    sortedRows(/^\S+:(\d+) +<-> \S+:(\d+) +(?:\d+ \d+ \w+ +){2}(\d+) (\d+) bytes/),
    sortedRows(/^ *\d+ +\w+ +\S+:(\d+) +\S+:(\d+) +(\d+) +(\d+) /),
  ],
  "Find the top talkers": [sortedRows(/^([\da-f.:]+) +(\d+) +(\d+) +(\d+) +(\d+) +(\d+) +(\d+) *$/)],
  "Split by count": [parts],
  "Split by time": [parts],
  "Embed TLS keys": [writtenWithKeys],
};

Deno.test("docs/migrating.md: every command is in a recipe of a title and two commands", () => {
  assert.equal(/^```sh\n([^]*)^```/m.exec(page)[1].match(/.+/g).length, 3 * recipes.size);
  assert.deepEqual(Object.keys(RESULTS).filter((title) => !recipes.has(title)), []);
});

for (const [title, [old, ours]] of recipes) {
  Deno.test(`docs/migrating.md: ${title}`, TOOLS, async () => {
    const [readOld, readOurs = readOld] = RESULTS[title] ?? [written];
    const [expected, actual] = await Promise.all([outcome(old, readOld), outcome(ours, readOurs)]);
    assert.ok(expected.length > 1, "the old command's result is too small to compare");
    assert.deepEqual(actual, expected);
  });
}
