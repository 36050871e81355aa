import assert from "node:assert/strict";
import { must } from "testing/support.ts";

Deno.test(
  "work that never waits hears of Ctrl-C within a few turns",
  { ignore: Deno.build.os === "windows" },
  async () => {
    const script = `
    import { EventLoopYielder } from "${new URL("event_loop.ts", import.meta.url)}";
    let [heard, turns, sendAt] = [0, 0, 3];
    Deno.addSignalListener("SIGINT", () => (heard++, sendAt = turns + 3));
    for (const yielder = new EventLoopYielder(); heard < 3;) {
      const turn = yielder.yieldIfDue();
      if (turn && ++turns === sendAt) Deno.kill(Deno.pid, "SIGINT");
      await turn;
    }
    console.log(String(turns));`;
    const turns = Number((await must(Deno.execPath(), ["eval", script])).out);
    assert.ok(turns >= 9 && turns < 45, `${turns} turns`);
  },
);
