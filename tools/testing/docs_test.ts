import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { dirname } from "node:path";
import * as capseek from "capseek";
import * as codec from "capseek/codec";
import { canCapture, hasLibpcap } from "./loopback.ts";
import { cliArgs, denoDir, must, needs, root, run, sample, scratch, shell, startCli, until } from "./support.ts";
import { replay } from "./transcript.mjs";

const inFolder = (folder, name) =>
  readdirSync(`${root}${folder}`).sort().map(name).filter((path) => /\.(md|ts)$/.test(path));
const pages = ["README.md", "CONTRIBUTING.md", ...inFolder("docs", (name) => `docs/${name}`)];
const entryPoints = [...inFolder("packages", (name) => `packages/${name}/mod.ts`), "packages/capseek/codec.ts"];
const read = (page) => Deno.readTextFileSync(`${root}${page}`).replace(/^ \* ?/gm, "");
const blocks = (page, language) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map((it) => it[1]);
const config = ["--config", `${root}deno.json`];

/** A folder with the samples under the names that the manual uses. */
function stage() {
  const temp = scratch();
  Deno.mkdirSync(temp.path("testdata"));
  Deno.mkdirSync(temp.path("rotated"));
  for (const name of ["huge.pcapng", "testdata/loopback.pcapng", "rotated/ring0.pcapng"]) {
    temp.file(name, Deno.readFileSync(sample));
  }
  temp.file("incident.pcapng", Deno.readFileSync(`${root}testdata/incident.pcapng`));
  return temp;
}

const requirements = (code) => needs(code.includes("openLive") ? canCapture : !/filter/i.test(code) || hasLibpcap);

/** Runs a page's `console` blocks. The guide begins in an empty folder, as its reader does. */
function replayed(page) {
  using temp = page === "docs/guide.md" ? scratch() : stage();
  const shown = Deno.readTextFileSync(`${root}${page}`);
  const programs = { capseek: [Deno.execPath(), ...cliArgs], script: [Deno.execPath(), "run", "-A", ...config] };
  const printed = replay(shown, { folder: temp.folder, ...programs });
  if (Deno.env.has("CAPSEEK_UPDATE_DOCS")) Deno.writeTextFileSync(`${root}${page}`, printed);
  else assert.equal(printed, shown);
}

for (const page of [...pages, ...entryPoints]) {
  for (const [at, code] of blocks(page, "ts").entries()) {
    Deno.test(`${page}: example ${at + 1} runs`, requirements(code), async () => {
      using temp = stage();
      Deno.writeTextFileSync(temp.path("example.ts"), code);
      await must(Deno.execPath(), ["run", "-A", ...config, "example.ts"], { cwd: temp.folder });
    });
  }
  const commands = blocks(page, "sh").join("").split("\n").filter((line) => /^capseek (?!.*s3:\/\/)/.test(line)).join(
    "\n",
  );
  if (blocks(page, "console").length > 0) Deno.test(`${page}: its commands print what it shows`, () => replayed(page));
  // recipes_test.ts runs the recipes, beside the commands that they replace. bucket_test.ts runs the lines with s3://.
  if (commands === "" || page === "docs/migrating.md") continue;
  Deno.test(`${page}: its commands run`, requirements(commands), async () => {
    using temp = stage();
    await shell(commands, { cwd: temp.folder });
  });
}

const sources = (folder) =>
  readdirSync(`${root}${folder}`, { recursive: true }).sort().map((name) => `${folder}/${name}`).filter((it) =>
    /\.ts$/.test(it)
  );
const documented = sources("packages").filter((path) => read(path).includes("@example"));
const apiExamples = documented.flatMap((path) => blocks(path, "ts"));

Deno.test("every exported function and class has an example that uses it", () => {
  const exported = Object.entries({ ...codec, ...capseek }).filter(([, value]) => typeof value === "function");
  const exampleAndName = /```ts\n((?:(?!```)[^])*)```\n\/\nexport (?:async )?(?:function\*?|class) (\w+)/g;
  const shown = documented.flatMap((path) => [...read(path).matchAll(exampleAndName)])
    .filter(([, code, name]) => code.includes(`${name}(`) || code.includes(`instanceof ${name}`))
    .map(([, , name]) => name);
  assert.deepEqual(exported.map(([name]) => name).filter((name) => !shown.includes(name)), []);
});

for (const live of [false, true]) {
  Deno.test(`the API's examples run${live ? ", with libpcap" : ""}`, needs(!live || canCapture), async () => {
    using temp = stage();
    const chosen = apiExamples.filter((code) => /Filter|Device|Network|"lo"/.test(code) === live);
    const imports = chosen.map((code, at) =>
      `await import("${temp.file(`${at}.ts`, new TextEncoder().encode(code))}");`
    );
    Deno.writeTextFileSync(temp.path("all.ts"), imports.join("\n"));
    assert.equal((await must(Deno.execPath(), ["run", "-A", ...config, "all.ts"], { cwd: temp.folder })).err, "");
  });
}

// The two share one run of the type checker, which spends most of its time on the library itself.
Deno.test("every example has the right types, and a spread packet has them only after toObject()", async () => {
  using temp = scratch();
  const examples = [...pages, ...entryPoints, ...documented].flatMap((page) => blocks(page, "ts"));
  const files = examples.map((code, at) => temp.file(`${at}.ts`, new TextEncoder().encode(code)));
  const spreading = (name, value) => {
    const code = `import type { Packet } from "capseek"; export const f = (p: Packet) => ({ ...${value} }).data;`;
    return temp.file(name, new TextEncoder().encode(code));
  };
  files.push(spreading("packet.ts", "p"), spreading("copy.ts", "p.toObject()"));
  const { code, err } = await run(Deno.execPath(), ["check", "--quiet", ...config, ...files], {
    env: { NO_COLOR: "1" },
  });
  assert.deepEqual([code, err.match(/\[ERROR\]/g)?.length], [1, 1], err);
  assert.match(err, /Property 'data' does not exist[^]*\/packet\.ts:/);
});

Deno.test("the README shows what its first command prints", async () => {
  const [, args] = /task capseek (.*)/.exec(blocks("README.md", "sh")[0]);
  assert.equal((await must("capseek", args.split(" "), { cwd: root })).out, blocks("README.md", "text")[0]);
});

Deno.test("the README's and the guide's command for the viewer serves its page", async () => {
  using temp = stage();
  for (const page of ["README.md", "docs/guide.md"]) {
    const viewer = startCli([.../capseek (view [^`]*)`/.exec(read(page))[1].split(" "), "--no-open"], {
      cwd: temp.folder,
    });
    try {
      const address = await until(() => /^(http\S+)\n/.exec(viewer.out)?.[1]);
      assert.match(await (await fetch(address)).text(), /<script/);
    } finally {
      await viewer.end("SIGTERM");
    }
  }
});

Deno.test("every task that the manual names exists", () => {
  const { tasks } = JSON.parse(read("deno.json"));
  const named = pages.flatMap((page) => [...read(page).matchAll(/deno\S* task (\w+)/g)]).map((match) => match[1]);
  assert.deepEqual(named.filter((name) => !(name in tasks)), []);
});

Deno.test("the README's example is examples/tour.ts, and leaves no file behind", async () => {
  assert.equal(blocks("README.md", "ts")[0], read("examples/tour.ts"));
  using temp = stage();
  const files = () => readdirSync(temp.folder, { recursive: true }).sort();
  const before = files();
  const options = { cwd: temp.folder, env: { XDG_CACHE_HOME: temp.path("cache"), DENO_DIR: await denoDir() } };
  assert.match((await must(Deno.execPath(), ["run", "-A", `${root}examples/tour.ts`], options)).out, /packetCount.*20/);
  assert.deepEqual(files(), before);
});

/** The anchors that GitHub gives a page's headings. */
const anchorsOf = (page) =>
  [...read(page).replace(/^```[^]*?^```/gm, "").matchAll(/^#+ (.*)/gm)]
    .map(([, title]) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));

Deno.test("every link leads to a page and a heading", () => {
  for (const page of pages) {
    for (const [, file, heading] of read(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)) {
      const target = file ? `${dirname(page)}/${file}` : page;
      assert.ok(existsSync(`${root}${target}`), `${page}: ${target}`);
      if (heading) assert.ok(anchorsOf(target).includes(heading), `${page}: ${target}#${heading}`);
    }
  }
});

Deno.test("the README lists every page", () => {
  assert.deepEqual(pages.slice(1).filter((page) => !read("README.md").includes(`](${page})`)), []);
});

Deno.test("every source file that the manual names exists, and every page that the source names", () => {
  const named = (paths, pattern) => paths.flatMap((path) => [...read(path).matchAll(pattern)].map((match) => match[1]));
  const files = named(pages, /`(\w+\/(?:[\w/]+\.(?:ts|mjs)|[\w/]+\/))`/g);
  const linked = named([...sources("packages"), ...sources("tools/testing")], /\b(docs\/[\w-]+\.md)/g);
  const isThere = (path) => existsSync(`${root}${path}`) || existsSync(`${root}packages/${path}`);
  assert.ok(files.length > 20 && linked.length > 0);
  assert.deepEqual([...files, ...linked].filter((path) => !isThere(path)), []);
});

/** For each row of the table of permissions, commands that must work with just those. */
const JOBS = [
  [["packets", "huge.pcapng", "--port", "48514"], ["packets", `${sample}.lz4`], ["verify", "huge.pcapng"]],
  [["slice", "huge.pcapng", "-o", "a.gz"], ["merge", "huge.pcapng", "a.gz", "-o", "b"], ["repair", "b", "-o", "c"]],
  [["packets", "huge.pcapng", "--reverse"], ["info", "huge.pcapng"], ["sql", "huge.pcapng", "select * from flows"]],
  [["index", "huge.pcapng", "--flows"], ["append", "huge.pcapng", sample]],
  [["packets", "huge.pcapng", "--filter", "udp"], ["devices"]],
];

for (const [at, commands] of JOBS.entries()) {
  const flags = [...read("docs/installing.md").matchAll(/\| `(--allow[^`]*)` +\|/g)][at][1].split(" ");
  Deno.test(
    `docs/installing.md: ${commands[0][0]} needs ${flags.join(" ")}`,
    requirements(commands.join()),
    async () => {
      using temp = stage();
      const start = (granted, args) =>
        run(Deno.execPath(), ["run", "--no-prompt", ...granted, cliArgs.at(-1), ...args], { cwd: temp.folder });
      assert.equal((await start(flags.slice(0, -1), commands[0])).code, 1, "it works with less");
      for (const args of commands) {
        const { code, err } = await start(flags, args);
        assert.equal(code, 0, err);
      }
    },
  );
}
