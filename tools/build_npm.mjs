// @ts-check
/**
 * Builds dist/, the npm package: JavaScript and declarations for every workspace package, with imports between them
 * made relative. It is JavaScript because an install from git runs it with Node alone.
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

if (!fs.existsSync(path.join(compiler, "node_modules/typescript"))) {
  // The npm that runs this script hands its settings down, and some of them would send the compiler elsewhere.
  const elsewhere = /^npm_config_(global|location|prefix|local_prefix|dry_run|package_lock)$/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !elsewhere.test(name)));
  execSync("npm ci --no-audit --no-fund", { cwd: compiler, env, stdio: ["ignore", 2, 2] });
}

/** @type {typeof import("npm:typescript@6.0.3")} */
const ts = createRequire(path.join(compiler, "package.json"))("typescript");

/**
 * @param {string} code
 * @param {string} file Its path below dist/.
 */
function relink(code, file) {
  const up = "../".repeat(file.split(path.sep).length - 1) || "./";
  return code
    .replace(/(from |import\(|resolve\()"@capseek\/(\w+)"/g, `$1"${up}$2/mod.js"`)
    .replace(/(from |import |import\(|resolve\()"@capseek\/(\w+\/\w+)"/g, (_, lead, entry) => {
      const isFolder = fs.existsSync(path.join(packages, entry, "mod.ts"));
      return `${lead}"${up}${entry}${isFolder ? "/mod" : ""}.js"`;
    })
    .replace(/((?:from |import\(|resolve\()["`]\.[^"`]*)\.ts(?=["`])/g, "$1.js");
}

const names = fs.readdirSync(packages, { recursive: true, encoding: "utf8" })
  .filter((name) => !name.endsWith("_test.ts") && !name.includes("node_modules"));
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
      paths: { "@capseek/*": [path.join(packages, "*/mod.ts"), path.join(packages, "*.ts")] },
      typeRoots: [path.join(root, "node_modules/@types")],
      rootDir: packages,
      outDir: dist,
      strict: true,
      noUncheckedIndexedAccess: true,
      verbatimModuleSyntax: true,
      skipLibCheck: true,
      rewriteRelativeImportExtensions: true,
      ...own,
    },
  );
  const emitted = program.emit(undefined, (file, code) => {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, relink(code, path.relative(dist, file)));
  });
  return [...ts.getPreEmitDiagnostics(program), ...emitted.diagnostics];
}

fs.rmSync(dist, { recursive: true, force: true });
// The viewer's page is compiled apart, so that the browser's types do not stand in for Node's in the rest.
const problems = [
  ...compile(names.filter((name) => !isOfPage(name)), { types: ["node"], declaration: true }),
  ...compile(names.filter(isOfPage), { types: [] }),
];
for (const name of names.filter((name) => isOfPage(name) && !name.endsWith(".ts"))) {
  fs.copyFileSync(path.join(packages, name), path.join(dist, name));
}
const entry = relink(fs.readFileSync(path.join(root, "tools/capseek.ts"), "utf8"), "bin.js");
fs.writeFileSync(path.join(dist, "bin.js"), `#!/usr/bin/env node\n${entry}`, { mode: 0o755 });

const host = { getCurrentDirectory: () => root, getCanonicalFileName: String, getNewLine: () => "\n" };
process.stderr.write(ts.formatDiagnostics(problems, host));
process.exitCode = problems.length === 0 ? 0 : 1;
