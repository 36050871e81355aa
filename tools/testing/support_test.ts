import assert from "node:assert/strict";
import { background, refused, shell, until } from "./support.ts";

Deno.test("shell fails with a program's message, wherever in the script that program stands", async () => {
  const failing = "sh -c 'echo broken$((1 + 1)) >&2; exit 16'";
  for (const script of [`${failing} | cat`, `${failing}; true`, `(${failing}; true) | cat`]) {
    await assert.rejects(shell(script), /broken2/, script);
  }
});

Deno.test("refused fails if the command succeeds", async () => {
  await assert.rejects(refused(["--version"]), /exited with 0/);
});

Deno.test("background fails with the message of a program that has ended by itself", async () => {
  const child = background("sh", ["-c", "echo broken >&2; exit 3"]);
  await until(() => child.hasEnded());
  await assert.rejects(child[Symbol.asyncDispose](), /ended early with 3: broken/);
});
