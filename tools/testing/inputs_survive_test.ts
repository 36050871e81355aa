// No command destroys one of its inputs, by whatever name the output reaches it.
import assert from "node:assert/strict";
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { annotate, append, exportTable, merge, open, repair, slice, split } from "capseek";
import { join, le, payload, T0, text } from "./bytes.ts";
import { cli, cliArgs, fails, must, needs, packetsIn, range, refused, scratch } from "./support.ts";

const capture = (from) =>
  join(le.shb(), le.idb(), range(from, from + 9).map((n) => le.epb((T0 + n) * 1e6, payload(60, n))));
const KEY_LOG = text(`CLIENT_RANDOM ${"a".repeat(64)} ${"b".repeat(96)}\n`);
const force = { overwrite: true, writeIndex: false };

/** Two captures in `in/`, with names that suit every kind of output. */
function evidence() {
  const temp = scratch();
  fs.mkdirSync(temp.path("in"));
  return { ...temp, dir: temp.path("in"), a: temp.file("in/a", capture(1)), b: temp.file("in/b", capture(11)) };
}

/** Asserts that `work` changes, adds and removes no file. */
async function leavesAlone({ folder }, work) {
  const contents = () =>
    fs.readdirSync(folder, { recursive: true }).sort().filter((name) => fs.statSync(`${folder}/${name}`).isFile())
      .map((name) => [name, fs.readFileSync(`${folder}/${name}`, "hex")]);
  const before = contents();
  await work();
  assert.deepEqual(contents(), before);
}

const refuses = (temp, work) => leavesAlone(temp, () => fails(work, "INVALID_ARGUMENT", /itself an input/));

const WRITERS = {
  slice: (input, output) => slice(input, output, { ...force, limit: 1 }),
  merge: (input, output) => merge([input].flat(), output, force),
  "merge of a selection": (input, output) => merge([input].flat(), output, { ...force, from: 12 }),
  repair: (input, output) => repair(input, output, force),
  export: (input, output) => exportTable(input, output, force),
  annotate: (input, output) => annotate(input, output, { ...force, comments: ["seen"] }),
};

/** Makes a link, and returns its path. */
const linked = (link, target, path) => (link(target, path), path);

/** Each gives an input, and a name for the output that leads to a file of that input. */
const CLASHES = {
  "a named file": ({ a, b }) => [[a, b], a],
  "a file of a folder": ({ dir, a }) => [dir, a],
  "a file of a glob": ({ dir, a }) => [`${dir}/*`, a],
  "another spelling": ({ dir }) => [dir, `${dir}/../in/./a`],
  "a hard link to an input": ({ dir, a, path }) => [dir, linked(fs.linkSync, a, path("out"))],
  "a symbolic link to an input": ({ dir, a, path }) => [dir, linked(fs.symlinkSync, a, path("out"))],
  "the target of an input link": ({ a, b, path }) => [[linked(fs.symlinkSync, a, path("link")), b], a],
  "a second name in a folder": ({ dir, a }) => [dir, linked(fs.symlinkSync, a, `${dir}/latest`)],
  "a compressed copy in a folder": ({ dir, file }) => [dir, file("in/a.gz", gzipSync(capture(1)))],
  "the original of a compressed copy": ({ dir, a, file }) => (file("in/a.gz", gzipSync(capture(1))), [dir, a]),
  "an archive": async (temp) => [await archive(temp), temp.path("in/held")],
  async "an archive in a folder"(temp) {
    const link = await archive(temp);
    fs.linkSync(link, temp.path("in/held.tar"));
    return [temp.dir, link];
  },
};

/** An output may not have an archive's ending, so this one has none. */
async function archive({ folder, file, path }) {
  file("c", capture(21));
  await must("tar", ["-cf", path("in/held"), "c"], { cwd: folder });
  return path("in/held");
}

for (const [clash, arrange] of Object.entries(CLASHES)) {
  const settings = needs(...clash.includes("archive") ? ["tar"] : []);
  Deno.test(`no command writes over ${clash}`, settings, async (test) => {
    const check = (name, write) =>
      test.step(name, async () => {
        using temp = evidence();
        await write(temp, ...await arrange(temp));
      });
    for (const [name, write] of Object.entries(WRITERS)) {
      await check(name, (temp, input, output) => refuses(temp, () => write(input, output)));
    }
    await check("split", (temp, input, output) => {
      fs.symlinkSync(output, temp.path("part-00007.pcapng"));
      return refuses(temp, () => split(input, temp.folder, { ...force, every: 5 }));
    });
  });
}

Deno.test("only annotate writes over a lone input, and only with a whole copy", async () => {
  using temp = evidence();
  for (const [name, write] of Object.entries(WRITERS)) {
    await using opened = await open(temp.a, { writeIndex: false });
    await refuses(temp, () => write(temp.a, Deno.openSync(temp.a, { write: true })));
    if (name === "annotate") continue;
    for (const input of [temp.a, opened]) await refuses(temp, () => write(input, temp.a));
  }
  await annotate(temp.a, temp.a, { ...force, packet: 2, comments: ["seen"] });
  assert.deepEqual((await packetsIn(temp.a)).map((it) => it.comments.join()), ["", "seen", ...Array(8).fill("")]);
});

Deno.test("append does not add a file to itself", async () => {
  using temp = evidence();
  const hard = linked(fs.linkSync, temp.a, temp.path("hard"));
  for (const target of [temp.a, hard]) {
    await refuses(temp, () => append(target, [temp.b, temp.a], { writeIndex: false }));
  }
});

Deno.test("split does not remove an earlier part that lies in its input folder", async () => {
  for (const bytes of [capture(21), gzipSync(capture(1))]) {
    using temp = evidence();
    temp.file("in/part-00009.pcapng.gz", bytes);
    await refuses(temp, () => split(temp.dir, temp.dir, { ...force, every: 5 }));
  }
});

Deno.test("export does not write a part over any of its inputs", async () => {
  for (const link of [fs.symlinkSync, fs.linkSync]) {
    using temp = evidence();
    const { parts } = await exportTable(temp.dir, temp.path("parts/"), force);
    fs.rmSync(parts[0].path);
    link(temp.b, parts[0].path);
    await refuses(temp, () => exportTable(temp.dir, temp.path("parts/"), force));
  }
});

Deno.test("an index is not built over its capture", async () => {
  using temp = evidence();
  const links = [linked(fs.linkSync, temp.a, temp.path("hard")), linked(fs.symlinkSync, temp.a, temp.path("soft"))];
  for (const [input, index] of [[temp.a, temp.a], ...links.map((link) => [temp.a, link]), [temp.dir, temp.a]]) {
    await leavesAlone(temp, () =>
      assert.rejects(async () => {
        await using opened = await open(input, { index });
        await opened.buildIndex({ rebuild: true });
      }, /not a capseek index|expected a folder/));
  }
});

for (
  const line of [
    "slice - -o in/a --force < in/a",
    "merge - in/b -o in/a --force < in/a",
    "repair - -o in/a --force < in/a",
    "export - -o in/a --force < in/a",
    "split - --every 5 -o . --force < part-00001.pcapng",
    "annotate - --comment seen -o in/a --force < in/a",
    "annotate in/a --comment seen -o - >> in/a",
    "annotate in/a --comment seen -o /dev/fd/3 3>> in/a",
    "annotate in/a --secrets keys -o keys --force",
    "annotate in/a --secrets keys -o keys-link --force",
    "annotate in/a --secrets keys -o - >> keys",
  ]
) {
  Deno.test(`capseek refuses: ${line}`, async () => {
    using temp = evidence();
    temp.file("part-00001.pcapng", capture(21));
    const keys = temp.file("keys", KEY_LOG);
    fs.symlinkSync(keys, temp.path("keys-link"));
    await leavesAlone(temp, async () => {
      const { code, err } = await cli([], { wrapper: ["sh", "-c", `"$@" ${line}`, "sh"], cwd: temp.folder });
      assert.match(err, /itself an input/);
      assert.equal(code, 1);
    });
  });
}

Deno.test("looking whether the output is the key log needs no more permissions than writing does", async () => {
  using temp = evidence();
  const keys = temp.file("keys", KEY_LOG);
  const args = ["--allow-read", "--allow-write", cliArgs.at(-1), "annotate", temp.a, "--secrets", keys, "-o", "-"];
  assert.equal((await packetsIn((await must(Deno.execPath(), ["run", ...args])).bytes)).length, 10);
});

Deno.test("no command writes over the list that it selects by", async () => {
  using temp = evidence();
  const list = temp.file("hosts", text("10.0.0.1\n"));
  for (const command of ["slice", "merge", "export"]) {
    await leavesAlone(temp, async () => {
      assert.match(
        (await refused([command, temp.a, "--host", `@${list}`, "-o", list, "--force"])).err,
        /itself an input/,
      );
    });
  }
});
