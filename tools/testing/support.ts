import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { CaptureError, MemoryFile, open } from "capseek";

export const root = fileURLToPath(new URL("../../", import.meta.url));
export const sample = `${root}testdata/loopback.pcapng`;
export const corpus = `${root}../shared/corpus`;

/** As in the installed command, a module is resolved only when it is imported, which shortens each start. */
export const cliArgs = ["run", "-A", "--unstable-lazy-dynamic-imports", `${root}tools/capseek.ts`];

/** Whether a program is on the PATH. */
export const has = (program) => Deno.env.get("PATH").split(":").some((folder) => existsSync(`${folder}/${program}`));

/** What comes from ../shared, which a clone may be without. */
const SHARED = { corpus: existsSync(corpus), s3: Deno.env.has("CAPSEEK_TEST_S3") };

/**
 * Test settings that skip unless every need is met: "corpus", "s3", a program's name, or a boolean. CI sets
 * CAPSEEK_NO_SKIPS, since it installs everything: there, only the lack of ../shared may skip a test.
 */
export function needs(...wanted) {
  const lacking = wanted.filter((need) => !(typeof need === "boolean" ? need : SHARED[need] ?? has(need)));
  const mustHave = lacking.filter((need) => !(need in SHARED));
  if (mustHave.length > 0 && Deno.env.has("CAPSEEK_NO_SKIPS")) throw new Error(`A test's needs are not met: ${wanted}`);
  return { ignore: lacking.length > 0 };
}

/** The slowest property tests run every round where CAPSEEK_ALL_ROUNDS is set, as in CI, and else one in four. */
const ROUND_STEP = Deno.env.has("CAPSEEK_ALL_ROUNDS") ? 1 : 4;

/** How many of so many random rounds to run. */
export const rounds = (count) => Math.ceil(count / ROUND_STEP);

/** Whether to run the round with this number. */
export const runsRound = (number) => number % ROUND_STEP === 0;

export const corpusFiles = (...folders) =>
  folders.flatMap((folder) =>
    readdirSync(`${corpus}/${folder}`).sort().filter((name) => !name.endsWith(".json")).map((name) =>
      `${corpus}/${folder}/${name}`
    )
  );

/** A temporary folder, for `using`. */
export function scratch() {
  const folder = Deno.realPathSync(Deno.makeTempDirSync());
  const path = (name) => `${folder}/${name}`;
  return {
    folder,
    path,
    file: (name, bytes) => (Deno.writeFileSync(path(name), bytes), path(name)),
    list: () => readdirSync(folder).sort(),
    [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }),
  };
}

/** Runs a program to its end. The caller checks `code`; `must`, `shell` and `refused` do so themselves. */
export async function run(program, args, { input, ...options } = {}) {
  const stdin = input ? "piped" : "null";
  const child = new Deno.Command(program, { args, stdin, stdout: "piped", stderr: "piped", ...options }).spawn();
  const feeding = input && new Blob([input]).stream().pipeTo(child.stdin).catch(() => {});
  const { code, stdout: bytes, stderr } = await child.output();
  await feeding;
  // Many programs write megabytes that are not text, so the output is decoded only if a test asks for that.
  let text, lines;
  const result = {
    code,
    bytes,
    err: new TextDecoder().decode(stderr),
    get out() {
      return text ??= new TextDecoder().decode(bytes);
    },
    get lines() {
      return lines ??= result.out.split("\n").filter(Boolean);
    },
    json: () => result.lines.map((line) => JSON.parse(line)),
  };
  return result;
}

/** Runs the command line. */
export function cli(args, { wrapper = [], ...options } = {}) {
  const [program, ...rest] = [...wrapper, Deno.execPath(), ...cliArgs, ...args];
  return run(program, rest, options);
}

/** Runs a program that must succeed. */
export async function must(program, args, options) {
  const result = await (program === "capseek" ? cli(args, options) : run(program, args, options));
  assert.equal(result.code, 0, `${program} ${args.join(" ")}: ${result.err}`);
  return result;
}

/** Runs a command line that must exit with 1, for a failure, or with 2, for wrong usage. */
export async function refused(args, options) {
  const result = await cli(args, options);
  assert.ok([1, 2].includes(result.code), `capseek ${args.join(" ")} exited with ${result.code}: ${result.err}`);
  return result;
}

/** The words that run a script, which fails when any program in it does, even inside a pipe. `name` is its `$0`. */
export const bash = (script, name = "bash") => ["bash", "-e", "-o", "pipefail", "-c", script, name];

/** Runs a script in which every program must succeed, and in which `capseek` is the command line. */
export function shell(script, options) {
  const [program, ...args] = bash(`command=("$@"); capseek() { "\${command[@]}" "$@"; }\n${script}`);
  return must(program, [...args, Deno.execPath(), ...cliArgs], options);
}

/** Starts a program that must keep running until it is disposed of, for `await using`. */
export function background(program, args) {
  const child = new Deno.Command(program, { args, stdin: "null", stdout: "null", stderr: "piped" }).spawn();
  const err = new Response(child.stderr).text();
  let earlyStatus;
  const ended = child.status.then((status) => earlyStatus = status);
  return {
    pid: child.pid,
    hasEnded: () => earlyStatus !== undefined,
    async [Symbol.asyncDispose]() {
      if (earlyStatus) assert.fail(`${program} ended early with ${earlyStatus.code}: ${await err}`);
      child.kill();
      await Promise.all([ended, err]);
    },
  };
}

/** Some fields of each frame, as tshark reads them. */
export async function tshark(path, fields, ...more) {
  const { out } = await must("tshark", [
    "-n",
    "-r",
    path,
    "-T",
    "fields",
    ...fields.flatMap((f) => ["-e", f]),
    ...more,
  ]);
  return out.split("\n").slice(0, -1).map((line) => line.split("\t"));
}

/** Asserts that something rejects or throws our error, and returns the error. */
export async function fails(work, code, pattern = /./) {
  let caught;
  try {
    await (typeof work === "function" ? work() : work);
  } catch (error) {
    caught = error;
  }
  assert.ok(caught instanceof CaptureError, `expected ${code}, got ${caught?.stack}`);
  assert.equal(caught.code, code, caught.message);
  assert.match(caught.message, pattern);
  return caught;
}

export const numbers = async (iterable) => (await Array.fromAsync(iterable)).map((item) => item.number);
export const range = (from, to) => Array.from({ length: Math.max(0, to - from + 1) }, (_, at) => from + at);

/** What a packet says, apart from its place in a file. */
export const essence = (p) => [p.linkType, p.timestampNs, p.originalLength, [...p.data].join()];

/** Reads all that can be read forwards. */
export async function readAll(input, query = {}, options = {}) {
  const result = { packets: [], warnings: [], error: undefined };
  try {
    await using capture = await open(input, { onWarning: (warning) => result.warnings.push(warning), ...options });
    for await (const packet of capture.packets(query)) result.packets.push(packet);
  } catch (error) {
    if (!(error instanceof CaptureError)) throw error;
    result.error = error;
  }
  return result;
}

/** The packets of a capture that must read without an error. */
export async function packetsIn(input, query) {
  const { packets, error } = await readAll(input, query);
  assert.ifError(error);
  return packets;
}

export async function blocksIn(input, options) {
  await using capture = await open(input, options);
  return await Array.fromAsync(capture.blocks());
}

/** A file in memory that counts what is read from it. */
export class CountingFile extends MemoryFile {
  bytesRead = 0;

  read(buffer) {
    const count = super.read(buffer);
    this.bytesRead += count;
    return count;
  }

  /** How many bytes `work` reads. */
  async cost(work) {
    const before = this.bytesRead;
    await work();
    return this.bytesRead - before;
  }
}

/** A stream that gives `size` bytes at a time. */
export const trickle = (bytes, size) =>
  ReadableStream.from(
    range(0, Math.ceil(bytes.length / size) - 1).map((at) => bytes.slice(at * size, at * size + size)),
  );

/** Polls until `ready` gives something, for a bounded time. */
export async function until(ready) {
  for (let tries = 0; tries < 3000; tries++) {
    const result = await ready();
    if (result) return result;
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  assert.fail(`gave up waiting for ${ready}`);
}

/** Runs `work` on a writer into memory, and returns the bytes. */
export async function written(work, { mode = "w", initial, ...options } = {}) {
  const file = new MemoryFile(initial);
  const writer = await open(file, mode, options);
  await work(writer);
  await writer.close();
  return file.bytes();
}

/** Runs an editing function into memory. */
export async function edited(edit, input, options = {}) {
  const [file, warnings] = [new MemoryFile(), []];
  const report = await edit(input, file, { onWarning: (warning) => warnings.push(warning), ...options });
  return { bytes: file.bytes(), warnings, report };
}

/** Starts the command line, for tests that talk to it while it runs. */
export function startCli(args, { denoArgs = cliArgs, ...options } = {}) {
  const stdio = { stdin: "piped", stdout: "piped", stderr: "piped" };
  const child = new Deno.Command(Deno.execPath(), { args: [...denoArgs, ...args], ...stdio, ...options }).spawn();
  const running = { pid: child.pid, out: "", err: "", stdin: child.stdin.getWriter() };
  const collect = async (stream, key) => {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) running[key] += text;
  };
  const ended = Promise.all([child.status, collect(child.stdout, "out"), collect(child.stderr, "err")]);
  running.end = async (signal) => {
    if (signal) child.kill(signal);
    else await running.stdin.close().catch(() => {});
    const [{ code }] = await ended;
    await running.stdin.close().catch(() => {});
    return code;
  };
  return running;
}

/** The text under one heading of the page about other tools. */
export const migrationSection = (heading) =>
  Deno.readTextFileSync(`${root}docs/migrating.md`).split(/^## /m).find((text) => text.startsWith(`${heading}\n`));

/** Defines a test for each table row under such a heading, by the first name in the row. A row without a check fails. */
export function testRows(heading, checks, settings = () => ({})) {
  const names = [...migrationSection(heading).matchAll(/^\| `(\w+)`/gm)].map((match) => match[1]);
  for (const name of new Set([...names, ...Object.keys(checks)])) {
    Deno.test(`docs/migrating.md: ${name}`, settings(name), () => {
      assert.ok(names.includes(name) && checks[name], "each row needs a check, and each check a row");
      return checks[name]();
    });
  }
}

/** Where Deno keeps its downloads, which must not move when a test moves the user's cache folder. */
export const denoDir = async () => JSON.parse((await must(Deno.execPath(), ["info", "--json"])).out).denoDir;

/** The modules that a file of the project loads before any dynamic import. */
export async function loadedAtOnceBy(entry) {
  const { modules } = JSON.parse((await must(Deno.execPath(), ["info", "--json", root + entry], { cwd: root })).out);
  const byName = new Map(modules.map((module) => [module.specifier, module]));
  const loaded = new Set([modules.find(({ specifier }) => specifier.endsWith(entry)).specifier]);
  for (const name of loaded) {
    for (const { code, isDynamic } of byName.get(name)?.dependencies ?? []) {
      if (code && !isDynamic) loaded.add(code.specifier);
    }
  }
  return [...loaded];
}
