// Replays the `console` blocks of a page of the manual. It is plain JavaScript, so that Node can run it too.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import { fileURLToPath } from "node:url";

const clone = fileURLToPath(new URL("../..", import.meta.url));
const quoted = (words) => words.map((word) => `'${word.replaceAll("'", `'\\''`)}'`).join(" ");

/**
 * Runs each `$` line of a page in `folder`, and gives the page with what they printed, standard error included.
 * `capseek` and `script` are the commands, as lists of words, that stand for the command line and that run a script.
 * A `ts` block whose first line is a comment with a file's name is first saved under that name.
 */
export function replay(page, { folder, capseek, script }) {
  for (const [, code, name] of page.matchAll(/^```ts\n(\/\/ (\S+)\n[^]*?)^```/gm)) {
    fs.writeFileSync(`${folder}/${name}`, code);
  }
  const run = (shown) => {
    const line = shown.replace("deno run -A --config /path/to/capseek/deno.json", quoted(script))
      .replaceAll("/path/to/capseek/", quoted([clone]));
    const program = `set -eo pipefail; exec 2>&1; capseek() { command ${quoted(capseek)} "$@"; }\n${line}`;
    const { status, stdout } = spawnSync("bash", ["-c", program], { cwd: folder, encoding: "utf8" });
    assert.equal(status, 0, `${shown}\n${stdout}`);
    return `$ ${shown}\n${stdout}`;
  };
  return page.replace(
    /(?<=^```console\n)[^]*?(?=^```)/gm,
    (block) => [...block.matchAll(/^\$ (.*)/gm)].map(([, shown]) => run(shown)).join(""),
  );
}
