import assert from "node:assert/strict";
import { importProblems } from "../check_imports.ts";

Deno.test("importProblems finds each kind of wrong import, and no right one", () => {
  const count = (file, code) => importProblems(file, code).length;
  assert.equal(count("reader/a.ts", 'import { a } from "@capseek/index";\nexport * from "./b.ts";'), 0);
  assert.equal(count("index/a.ts", 'await import("@capseek/reader");'), 1);
  assert.equal(count("reader/a.ts", 'import { a } from "../index/store.ts";'), 1);
  assert.equal(count("reader/a.ts", 'import fs from "node:fs";'), 1);
  assert.equal(count("codec/blocks/a.ts", 'import "yaml";\nimport { a } from "../b.ts";'), 1);
});
