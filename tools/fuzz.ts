/**
 * A seeded mutation fuzzer for the codec, the index, navigation, editing, repair, the packet decoders and analyzers:
 * `deno task fuzz [--seed N] [--cases N] [--seconds N]`. A case is repeated by its seed, with `--cases 1`.
 */
import { parseArgs } from "node:util";
import { exerciseConversations } from "./fuzz/conversations.ts";
import { exercise } from "./fuzz/exercise.ts";
import { mutate } from "./fuzz/mutate.ts";
import { exercisePackets } from "./fuzz/packets.ts";
import { loadSeeds } from "./fuzz/seeds.ts";
import { Random } from "./random.ts";

const MAX_FINDINGS = 5;

const text = { type: "string" } as const;
const { values } = parseArgs({ args: Deno.args, options: { seed: text, cases: text, seconds: text } });
const first = Number(values.seed ?? 1);
const cases = Number(values.cases ?? (values.seconds ? Infinity : 1000));
const deadline = Date.now() + Number(values.seconds ?? Infinity) * 1000;

const seeds = await loadSeeds();
let [done, captures, findings, peakBytes, slowestMs] = [0, 0, 0, 0, 0];
for (; done < cases && Date.now() < deadline && findings < MAX_FINDINGS; done++) {
  const random = new Random(first + done);
  const started = Date.now();
  try {
    if (await exercise(mutate(seeds, random), random)) captures++;
    exercisePackets(random);
    await exerciseConversations(random);
  } catch (error) {
    findings++;
    console.error(`seed ${first + done}:`, error);
  }
  slowestMs = Math.max(slowestMs, Date.now() - started);
  if (done % 16 !== 0) continue;
  // SQLite's native objects are freed only between turns of the event loop.
  await new Promise((resolve) => setTimeout(resolve));
  peakBytes = Math.max(peakBytes, Deno.memoryUsage().rss);
}
console.log(
  `${done} cases, ${captures} of them still captures, ${findings} findings; ` +
    `slowest ${slowestMs} ms, peak ${Math.round(peakBytes / 1e6)} MB`,
);
Deno.exit(findings === 0 && done > 0 ? 0 : 1);
