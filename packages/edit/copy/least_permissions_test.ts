import assert from "node:assert/strict";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { blocksIn, cliArgs, run, scratch } from "testing/support.ts";

Deno.test("a slice keeps the keys of a later section where SQLite may not be loaded", async () => {
  using temp = scratch();
  const section = (...more) => [le.shb(), le.idb(1), le.epb(T0, payload(60)), ...more];
  const [path, out] = [temp.file("a.pcapng", join(section(), section(le.dsb()))), temp.path("b.pcapng")];
  const least = ["run", "--no-prompt", "--allow-read", "--allow-write", cliArgs.at(-1)];
  const { code, err } = await run(Deno.execPath(), [...least, "slice", path, "--count", "1", "-o", out]);
  assert.equal(code, 0, err);
  const kinds = (await blocksIn(out)).map(({ kind }) => kind);
  assert.deepEqual(kinds.filter((kind) => /Secrets|Packet/.test(kind)), ["decryptionSecrets", "enhancedPacket"]);
});
