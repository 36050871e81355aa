import assert from "node:assert/strict";
import { loadedAtOnceBy } from "testing/support.ts";

Deno.test("importing the library loads no writer, table, export or SQL", async () => {
  const loaded = await loadedAtOnceBy("packages/capseek/mod.ts");
  assert.ok(loaded.some((name) => name.endsWith("reader/mod.ts")));
  assert.deepEqual(loaded.filter((name) => /packages\/(writer|tables|export|sql|parallel|logs)\//.test(name)), []);
});
