/** Checks that imports between packages point one way, through `mod.ts`, and that only some packages touch the system. */
import fs from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** What each package may import. A package is listed after all of those, so there can be no cycle. */
const ALLOWED: Record<string, string[]> = {
  codec: [],
  handlers: ["codec"],
  index: ["codec", "handlers"],
  reader: ["codec", "handlers", "index"],
  writer: ["codec", "handlers", "index"],
  edit: ["codec", "handlers", "index", "reader", "writer"],
  libpcap: ["codec"],
  query: ["codec", "handlers", "index", "reader"],
  capseek: ["codec", "handlers", "index", "reader", "writer", "edit", "libpcap", "query"],
  cli: ["codec", "handlers", "index", "reader", "edit", "libpcap", "query", "capseek"],
};

const TOUCH_THE_SYSTEM = ["handlers", "index", "libpcap", "cli"];

/** What is wrong with one file's imports. `file` is its path below packages/. */
export function importProblems(file: string, code: string): string[] {
  const own = file.split(sep)[0]!;
  const specifiers = [
    ...code.replace(/\/\*[^]*?\*\//g, "").matchAll(/(?:\bfrom |\bimport ?\(?|\bresolve\()"([^"]+)"/g),
  ];
  return specifiers.map((match) => match[1]!).filter((specifier) => {
    if (specifier.startsWith(".")) return relative(own, join(dirname(file), specifier)).startsWith("..");
    if (specifier.startsWith("node:")) return !TOUCH_THE_SYSTEM.includes(own);
    const [, other] = /^@capseek\/(.*)/.exec(specifier) ?? [];
    return other === undefined ? own === "codec" || specifier.startsWith("capseek") : !ALLOWED[own]?.includes(other);
  }).map((specifier) => `packages/${file} must not import ${specifier}`);
}

if (import.meta.main) {
  const packages = fileURLToPath(new URL("../packages", import.meta.url));
  const files = fs.readdirSync(packages, { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts") && !file.endsWith("_test.ts"));
  const problems = files.flatMap((file) => importProblems(file, fs.readFileSync(join(packages, file), "utf8")));
  console.log([...problems, `${files.length} files, ${problems.length} imports that point the wrong way`].join("\n"));
  Deno.exit(problems.length === 0 ? 0 : 1);
}
