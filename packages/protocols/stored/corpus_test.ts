// Stored tables give the same rows and the same warnings as the packets do, on every public capture with conversations.
import assert from "node:assert/strict";
import fs from "node:fs";
import { open, slice, split } from "capseek";
import { ask, askPackets, QUESTIONS, stored } from "testing/questions.ts";
import { corpus, needs, runsRound, scratch } from "testing/support.ts";
import { Random } from "../../../tools/random.ts";

const FOLDERS = ["corpus/real", "conversations", "investigations/tcp", "investigations/requests"];

function captures() {
  return FOLDERS.map((folder) => `${corpus}/../${folder}`).flatMap((folder) =>
    fs.readdirSync(folder, { recursive: true }).sort().filter((name) => /\.(pcap|pcapng|cap|trace)$/.test(name))
      .map((name) => `${folder}/${name}`)
  );
}

/** Selections of every kind that stored tables serve, with values that the capture has. */
async function queriesFor(input, random) {
  const [{ rows: asked }, { rows: sent }] = [await askPackets(input, "requests"), await askPackets(input, "files")];
  const pick = (rows, key) => random.pick([...rows.map((row) => row[key]).filter(Boolean), undefined].slice(0, 99));
  await using capture = await open(input, { index: ":memory:" });
  const times = (await Array.fromAsync(capture.packets(), (it) => it.timestampNs)).filter((ns) => ns !== null);
  const since = random.pick([...times, 0n]), window = { since, until: since + 2_000_000_000n };
  const name = pick(asked.filter((it) => /^[\w.-]+\.[a-z]+$/.test(it.name)), "name") ?? "absent.test";
  const host = pick(asked, "server") ?? "10.0.0.1", port = pick(asked, "serverPort") ?? 80;
  const indicator = [pick(sent, "sha256"), pick(asked, "ja4"), `${name}/index.html`].filter(Boolean);
  return [
    {},
    ...[
      window,
      { since },
      { host },
      { port, ...window },
      { name },
      { name: "absent.test" },
      { name, ...window, whole: true },
      { name, resolved: true },
      { indicator: `${host}/${host.includes(":") ? 64 : 24}` },
      { indicator },
      { indicator: [name, "0".repeat(64), host], until: since },
      { indicator: ["absent.test", "0".repeat(32)] },
    ].filter(() => random.below(4) === 0),
  ];
}

/** Indexes a capture as a folder whose files arrive one by one. */
async function arrivals(path, temp, packetCount) {
  await split(path, temp.path("parts/"), { every: Math.ceil(packetCount / 4) });
  fs.mkdirSync(temp.path("ring"));
  for (const name of fs.readdirSync(temp.path("parts")).filter((name) => !/^\.|capseek$/.test(name)).sort()) {
    fs.renameSync(temp.path(`parts/${name}`), temp.path(`ring/${name}`));
    await stored(temp.path("ring"));
  }
  return temp.path("ring");
}

Deno.test("stored tables change no answer and no warning on the public captures", needs("corpus"), async () => {
  const faults = [];
  let rowCount = 0;
  for (const [at, source] of captures().entries()) {
    if (!runsRound(at)) continue;
    using temp = scratch();
    const path = temp.file("capture", fs.readFileSync(source)), random = new Random(at);
    // What counts as cut must not depend on who has read it.
    if (at % 5 === 4) await slice(source, path, { snapLength: 96, overwrite: true, writeIndex: false });
    await using capture = await open(path, { index: ":memory:" });
    const { packetCount } = await capture.summary();
    await stored(path, { limits: { maxFlows: 2 } });
    const input = at % 3 > 0 && packetCount > 1 ? await arrivals(path, temp, packetCount) : path;
    for (const query of await queriesFor(path, random)) {
      for (const question of Object.keys(QUESTIONS)) {
        const [got, expected] = [await ask(input, question, query), await askPackets(input, question, query)];
        rowCount += got.rows.length;
        try {
          assert.deepEqual(got, expected);
        } catch ({ message }) {
          faults.push(`${source} ${question} ${Deno.inspect(query)}: ${message.slice(0, 1500)}`);
        }
      }
    }
  }
  assert.ok(faults.length === 0, `${faults.length} answers differ:\n${faults.slice(0, 20).join("\n")}`);
  assert.ok(rowCount > 100);
});
