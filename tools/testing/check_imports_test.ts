import assert from "node:assert/strict";
import { join } from "node:path";
import { circleProblems, folderProblems, importProblems } from "../check_imports.ts";

/** The ways to take a name from a module, as a value or as a type. */
const formsOfImport = (name, specifier) => [
  `import { ${name} } from "${specifier}";`,
  `import { type ${name} as Other } from "${specifier}";`,
  `import type { ${name} } from "${specifier}";`,
  `import type {\n  ${name}, // This is why.\n} from "${specifier}";`,
  `import type { // This is why.\n  ${name},\n} from "${specifier}";`,
  `export type { ${name} } from "${specifier}";`,
  `let value: import("${specifier}").${name};`,
  `const { ${name} } = await import(\n  "${specifier}"\n);`,
  `const glob = "logs/*";\nconst value = (await import("${specifier}")).${name};\n/** A comment. */`,
];

Deno.test("importProblems holds every form of import to the layers, through any entry of a package", () => {
  const cases = [
    ["index/a.ts", "Reader", "@capseek/reader/listing", [
      "packages/index/a.ts must not import @capseek/reader/listing",
    ]],
    ["sql/a.ts", "Entry", "@capseek/index/catalogue", [
      "packages/sql/a.ts must not take Entry from @capseek/index/catalogue",
    ]],
    ["sql/a.ts", "Table", "@capseek/index", []],
  ];
  for (const [file, name, specifier, problems] of cases) {
    for (const code of formsOfImport(name, specifier)) assert.deepEqual(importProblems(file, code), problems, code);
  }
});

Deno.test("importProblems finds each kind of wrong import, and no right one", () => {
  const count = (file, code) => importProblems(file, code).length;
  assert.equal(count("reader/a.ts", 'import { a } from "@capseek/index";\nexport { b } from "./b.ts";'), 0);
  assert.equal(count("index/a.ts", 'await import("@capseek/reader");'), 1);
  assert.equal(count("reader/a.ts", 'import { a } from "../index/store.ts";'), 1);
  assert.equal(count("reader/a.ts", 'import fs from "node:fs";'), 1);
  assert.equal(count("codec/blocks/a.ts", 'import "yaml";\nimport { a } from "../b.ts";'), 1);
});

Deno.test("importProblems keeps packages above the reader to its interface, and the command line to the public API", () => {
  const count = (file, code) => importProblems(file, code, ["slice"]).length;
  assert.equal(count("flows/a.ts", 'import { type IndexFeature, loadSqlite } from "@capseek/index";'), 0);
  assert.equal(count("flows/a.ts", 'import type { Lookup, Store } from "@capseek/index";'), 2);
  assert.equal(count("edit/a.ts", 'import {\n  openSource,\n  type Output,\n} from "@capseek/handlers";'), 1);
  assert.equal(count("sql/a.ts", 'import { CaptureFile, type Reader } from "@capseek/reader";'), 1);
  assert.equal(count("sql/a.ts", 'import * as index from "@capseek/index";\nexport * from "./b.ts";'), 2);
  assert.equal(count("cli/a.ts", 'import { slice } from "@capseek/capseek/edits";'), 0);
  assert.equal(count("cli/a.ts", 'import { select } from "@capseek/reader";'), 1);
});

Deno.test("importProblems holds dynamic imports to the same rules, and refuses hidden ones", () => {
  const count = (file, code) => importProblems(file, code, ["slice"]).length;
  assert.equal(count("flows/a.ts", 'const { loadSqlite: load } = await import("@capseek/index");'), 0);
  assert.equal(count("flows/a.ts", 'const { loadSqlite, Store } = await import(\n"@capseek/index"\n);'), 1);
  assert.equal(count("cli/a.ts", '(await import("@capseek/edit")).slice();'), 0);
  assert.equal(count("cli/a.ts", '(await import("@capseek/reader")).select();'), 1);
  assert.equal(count("edit/a.ts", 'const all = await import("@capseek/handlers");'), 1);
  for (const hidden of ['import.meta.resolve("./b.ts")', "`./${name}.ts`", "name", '"./" + name']) {
    assert.equal(count("reader/a.ts", `await import(${hidden});`), 1, hidden);
  }
  const resolving = 'const path = import.meta.resolve("./b.ts");';
  assert.equal(count("reader/a.ts", resolving), 1);
  assert.equal(count(join("capseek", "workers", "entries.ts"), resolving), 0);
});

Deno.test("circleProblems finds a circle through any form of import, and nothing else", () => {
  const [a, b, c] = [join("p", "a.ts"), join("p", "sub", "b.ts"), join("p", "c.ts")];
  const circlesWith = (code) =>
    circleProblems(
      new Map([
        [a, 'import { b } from "./sub/b.ts";\nimport { c } from "./c.ts";'],
        [b, 'export { c } from "../c.ts";'],
        [c, code],
      ]),
    );
  for (const code of [...formsOfImport("A", "./a.ts"), 'import "./a.ts";', 'type All = typeof import("./a.ts");']) {
    assert.deepEqual(circlesWith(code), [`These files import each other: ${a} -> ${b} -> ${c} -> ${a}`], code);
  }
  assert.deepEqual(circlesWith('import "./c.ts";'), [`These files import each other: ${c} -> ${c}`]);
  for (const code of ["", '// import "./a.ts";', '/**\n * await import("./a.ts");\n */']) {
    assert.deepEqual(circlesWith(code), []);
  }
});

Deno.test("folderProblems allows 22 files side by side, and counts tests but not subfolders", () => {
  const files = Array.from({ length: 22 }, (_, at) => join("p", `${at}.ts`));
  assert.deepEqual(folderProblems([...files, join("p", "sub", "a.ts")]), []);
  assert.match(folderProblems([...files, join("p", "a_test.ts")]).join(), /packages\/p holds 23 files/);
});
