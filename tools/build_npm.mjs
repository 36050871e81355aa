// @ts-check
/**
 * Builds dist/, the npm package: the library and the command as one split bundle in lib/, declarations in types/, and
 * the viewer's page in page/. It is JavaScript because an install from git runs it with Node alone.
 */
import { execSync } from "node:child_process";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const packages = path.join(root, "packages");
const dist = path.join(root, "dist");
const compiler = path.join(root, "tools/compiler");

if (!["typescript", "esbuild"].every((name) => fs.existsSync(path.join(compiler, "node_modules", name)))) {
  // The npm that runs this script hands its settings down, and some of them would send the compiler elsewhere.
  const elsewhere = /^npm_config_(global|location|prefix|local_prefix|dry_run|package_lock)$/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !elsewhere.test(name)));
  execSync("npm ci --no-audit --no-fund", { cwd: compiler, env, stdio: ["ignore", 2, 2] });
}

const require = createRequire(path.join(compiler, "package.json"));
/** @type {typeof import("npm:typescript@6.0.3")} */
const ts = require("typescript");
/** @type {typeof import("npm:esbuild@0.28.2")} */
const esbuild = require("esbuild");

/**
 * The source file of an entry such as `@capseek/handlers/sink`.
 *
 * @param {string} specifier
 */
function sourceOf(specifier) {
  const [, name = "", ...rest] = specifier.split("/");
  const { exports } = JSON.parse(fs.readFileSync(path.join(packages, name, "deno.json"), "utf8"));
  return path.join(packages, name, typeof exports === "string" ? exports : exports[[".", ...rest].join("/")]);
}

/**
 * Points the imports of a compiled file at the other compiled files.
 *
 * @param {string} code
 * @param {string} source
 */
function relink(code, source) {
  const relative = (/** @type {string} */ entry) =>
    path.relative(path.dirname(source), sourceOf(entry)).replaceAll(path.sep, "/");
  return code
    .replace(/(?<=from "|import\(")@capseek\/[^"]+/g, (entry) => `./${relative(entry)}`)
    .replace(/(?<=(?:from |import\()"\.[^"]*)\.ts(?=")/g, ".js");
}

const names = fs.readdirSync(packages, { recursive: true, encoding: "utf8" })
  .filter((name) => !name.endsWith("_test.ts") && !name.includes("node_modules"));
/** Every entry that a package has for the others. */
const entries = names.filter((name) => path.basename(name) === "deno.json").flatMap((file) => {
  const { name, exports } = JSON.parse(fs.readFileSync(path.join(packages, file), "utf8"));
  return typeof exports === "string" ? [name] : Object.keys(exports).map((entry) => name + entry.slice(1));
});
const isOfPage = (/** @type {string} */ name) => name.startsWith(path.join("viewer", "page", path.sep));

/**
 * Compiles some of the sources, and returns what is wrong with them.
 *
 * @param {string[]} sources
 * @param {import("npm:typescript@6.0.3").CompilerOptions} own
 */
function compile(sources, own) {
  const program = ts.createProgram(
    sources.filter((name) => name.endsWith(".ts")).map((name) => path.join(packages, name)),
    {
      target: ts.ScriptTarget.ES2023,
      lib: ["lib.es2023.d.ts", "lib.esnext.disposable.d.ts"],
      module: ts.ModuleKind.ESNext,
      moduleResolution: ts.ModuleResolutionKind.Bundler,
      paths: Object.fromEntries(entries.map((entry) => [entry, [sourceOf(entry)]])),
      typeRoots: [path.join(root, "node_modules/@types")],
      rootDir: packages,
      strict: true,
      noUncheckedIndexedAccess: true,
      verbatimModuleSyntax: true,
      skipLibCheck: true,
      rewriteRelativeImportExtensions: true,
      ...own,
    },
  );
  const emitted = program.emit(undefined, (file, code, _mark, _onError, [source] = []) => {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, source ? relink(code, source.fileName) : code);
  });
  return [...ts.getPreEmitDiagnostics(program), ...emitted.diagnostics];
}

fs.rmSync(dist, { recursive: true, force: true });
// The viewer's page is compiled apart, so that the browser's types do not stand in for Node's in the rest.
const problems = [
  ...compile(names.filter((name) => !isOfPage(name)), {
    types: ["node"],
    declaration: true,
    emitDeclarationOnly: true,
    outDir: path.join(dist, "types"),
  }),
  ...compile(names.filter(isOfPage), { types: [], outDir: path.join(dist, "browser") }),
];
// The compiler also emits the modules whose types the page uses.
fs.renameSync(path.join(dist, "browser/viewer/page"), path.join(dist, "page"));
fs.rmSync(path.join(dist, "browser"), { recursive: true });
for (const name of names.filter((name) => isOfPage(name) && /\.(css|svg)$/.test(name))) {
  fs.copyFileSync(path.join(packages, name), path.join(dist, "page", path.basename(name)));
}

// Each dynamic import starts a chunk of its own, so a command loads only the code and the libraries that it uses.
const threads = names.filter((name) => /^\w+.workers.\w+_thread\.ts$/.test(name));
await esbuild.build({
  entryPoints: [
    path.join(root, "tools/capseek.ts"),
    ...["capseek/mod.ts", "capseek/codec.ts", ...threads].map((name) => path.join(packages, name)),
  ],
  absWorkingDir: root,
  outdir: path.join(dist, "lib"),
  entryNames: "[name]",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20.16",
  packages: "external",
  plugins: [{
    name: "workspace",
    setup(build) {
      build.onResolve({ filter: /^@capseek\// }, (it) => ({ path: sourceOf(it.path) }));
      // Importing one of these makes Node read each of its properties, and so load streams, sockets and terminals.
      build.onResolve(
        { filter: /^node:(fs|process)$/ },
        (it) => ({ path: it.path, namespace: "builtin" }),
      );
      build.onLoad({ filter: /./, namespace: "builtin" }, (it) => ({
        contents: `export default globalThis.process.getBuiltinModule("${it.path}");`,
      }));
      build.onLoad({ filter: /workers.entries\.ts$/ }, (it) => ({
        contents: fs.readFileSync(it.path, "utf8").replaceAll('_thread.ts"', '_thread.js"'),
        loader: "ts",
      }));
    },
  }],
});
const command = path.join(dist, "lib/capseek.js");
fs.writeFileSync(command, `#!/usr/bin/env node\n${fs.readFileSync(command, "utf8")}`);
fs.chmodSync(command, 0o755);

const host = { getCurrentDirectory: () => root, getCanonicalFileName: String, getNewLine: () => "\n" };
process.stderr.write(ts.formatDiagnostics(problems, host));
process.exitCode = problems.length === 0 ? 0 : 1;
