/** The peak memory of each command that reads a capture, on a tenth of it and on all. */
import fs from "node:fs";
import { CAPSEEK, countIn, type Row, seconds, type Subject } from "./compare.ts";
import { run, type Timing } from "./measure.ts";

/** In this order: `index` leaves the index that the later ones read, and two take what `slice` has written. */
const COMMANDS = [
  "index IN",
  "info IN",
  "blocks IN",
  "packets IN",
  "show IN 100",
  "verify IN",
  "repair IN -o OUT",
  "split IN --every 100000 -o OUT",
  "merge IN -o OUT",
  "slice IN --sort -o OUT",
  "slice IN --anonymize KEY -o OUT",
  "slice IN --format pcapng -o OUT",
  "append OUT IN",
  "annotate OUT --comment seen -o /dev/null --force",
  "export IN -o OUT",
  "sql IN QUERY",
  "endpoints IN",
  "flows IN",
  "stream IN 100",
  "connections IN",
  "names IN",
  "requests IN",
  "files IN",
  "hits IN --indicator absent.test",
  "summary IN",
  "index IN --flows --rebuild",
  "index IN --tables",
];

const QUERY = "select source, count(*) from packets group by 1";

async function runAll(input: string, scratch: string): Promise<Timing[]> {
  const words: Record<string, string> = { IN: input, OUT: `${scratch}/out`, KEY: `${scratch}/key`, QUERY };
  const index = fs.mkdtempSync(`${scratch}/index-`) + "/index";
  const timings: Timing[] = [];
  for (const command of COMMANDS) {
    const args = command.split(" ").map((word) => words[word] ?? word);
    if (args[1] !== words.OUT) {
      for (const path of [words.OUT!, `${words.OUT}.capseek`]) fs.rmSync(path, { recursive: true, force: true });
      args.push("--index", index);
    }
    timings.push(await run(["sh", "-c", 'exec "$@" > /dev/null', "sh", ...CAPSEEK, ...args]));
  }
  return timings;
}

/** Each runs once, since it is the memory that counts. */
export async function memoryJobs({ path, folder }: Subject): Promise<Row[]> {
  const scratch = fs.mkdtempSync(`${folder}/memory-`), tenth = `${scratch}/tenth`;
  try {
    const count = countIn((await run(["capinfos", "-cM", path])).output);
    await run([...CAPSEEK, "slice", path, "--no-index", "--count", String(Math.ceil(count / 10)), "-o", tenth]);
    const [small, large] = [await runAll(tenth, scratch), await runAll(path, scratch)];
    return large.map((timing, at) => ({
      job: `Memory of \`${COMMANDS[at]}\``,
      ours: seconds(timing),
      peer: "a tenth of the capture",
      theirs: `${small[at]!.peakMb.toFixed(0)} MB`,
      ratio: timing.peakMb / small[at]!.peakMb,
      peakMb: timing.peakMb,
    }));
  } finally {
    fs.rmSync(scratch, { recursive: true });
  }
}
