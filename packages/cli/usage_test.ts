import assert from "node:assert/strict";
import { Command } from "commander";
import { must, root, sample, scratch } from "testing/support.ts";
import { COMMANDS } from "./command_list.ts";

/** Bad values for the flags to which "?" and "" are not both bad. A flag with none takes any text, or a name that only trying can judge. */
const BAD = {
  filter: ["tcp and and"],
  contains: [""],
  "stream-contains": [""],
  "body-contains": [""],
  index: [""],
  output: [""],
  allow: [""],
  comment: [],
  interface: [],
  secrets: [""],
  anonymize: [""],
  key: [""],
};

/** Runs command lines in one process, since each would take longer to start than to fail. */
async function statusesOf(lines, cwd) {
  const code = `const { main } = await import(${JSON.stringify(import.meta.resolve("./main.ts"))});
    const statuses = [];
    for (const line of await new Response(Deno.stdin.readable).json()) statuses.push(await main(line));
    console.log("\\n" + JSON.stringify(statuses));`;
  const input = new TextEncoder().encode(JSON.stringify(lines));
  const { out, err } = await must(Deno.execPath(), ["eval", "-c", `${root}deno.json`, code], { input, cwd });
  assert.doesNotMatch(err, /internal error/);
  return JSON.parse(out.trim().split("\n").at(-1));
}

Deno.test("a bad value for any flag of any command, and a bad query, exit with 2", async () => {
  using temp = scratch();
  const file = temp.file("a.pcapng", Deno.readFileSync(sample));
  const lines = ["selec 1", "select (", "select nope from packets", "drop table packets", "select 1; select 2", ""]
    .concat("select * from packets where since = 'x'").map((query) => ["sql", file, query]);
  const operands = {
    show: [file, "1"],
    sql: [file, "select 1"],
    append: [temp.path("target"), file],
    annotate: [file, "--comment", "a"],
    capture: ["-i", "lo", "--duration", "1ms"],
    worker: ["--queue", "?", "--allow", temp.path("")],
  };
  for (const [name, { load }] of COMMANDS) {
    const program = new Command();
    (await load()).define(program);
    const options = program.commands[0].options.filter((option) => option.required);
    for (const option of options) {
      // Only an open device can judge a filter, and that takes privileges.
      if (name === "capture" && option.name() === "filter") continue;
      for (const value of BAD[option.name()] ?? ["?", ""]) {
        const line = [name, ...operands[name] ?? [file]];
        if (options.some(({ long }) => long === "--output")) line.push("-o", temp.path(`out${lines.length}`));
        if (name === "split" && !/^(every|size|interval|by)$/.test(option.name())) line.push("--every", "1000");
        lines.push([...line, option.long ?? option.short, value]);
      }
    }
  }
  const statuses = await statusesOf(lines, temp.path(""));
  const wrong = lines.flatMap((line, at) => statuses[at] === 2 ? [] : `${line[0]} ${line.slice(-2)}: ${statuses[at]}`);
  assert.deepEqual(wrong, []);
});
