/** Compiles tools/wasm/search.ts into packages/search/wasm_module.ts. With `--check`, fails if that file would change. */
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** Fetched by `npx` and not a dependency, so that nobody who installs capseek gets a compiler with it. */
const COMPILER = "assemblyscript@0.28.9";
const FLAGS = ["-O3", "--enable", "simd", "--runtime", "stub", "--noAssert"];
const SOURCE = fileURLToPath(new URL("wasm/search.ts", import.meta.url));
const TARGET = fileURLToPath(new URL("../packages/search/wasm_module.ts", import.meta.url));

function compile(): string {
  // In a folder of its own, `npx` neither sees nor changes the project's packages.
  const cwd = fs.mkdtempSync(join(tmpdir(), "capseek-wasm-"));
  try {
    fs.copyFileSync(SOURCE, join(cwd, "search.ts"));
    const args = ["--yes", "--package", COMPILER, "asc", "search.ts", "--outFile", "search.wasm", ...FLAGS];
    execFileSync("npx", args, { cwd, stdio: "inherit" });
    return fs.readFileSync(join(cwd, "search.wasm"), "base64");
  } finally {
    fs.rmSync(cwd, { recursive: true, force: true });
  }
}

const code = `// Generated from tools/wasm/search.ts by \`deno task wasm\`. Do not edit.

/** The vector search as a WebAssembly module, in base64. */
export const WASM_MODULE: string = \`
${compile().match(/.{1,116}/g)!.join("\n")}
\`;
`;

if (!Deno.args.includes("--check")) fs.writeFileSync(TARGET, code);
else if (fs.readFileSync(TARGET, "utf8") !== code) {
  console.error("packages/search/wasm_module.ts is not what its source compiles to: run `deno task wasm`");
  Deno.exit(1);
}
