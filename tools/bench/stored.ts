/** Stored tables: building them, asking them, and extending them, for one file and for a folder. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { CAPSEEK, countIn, type Row, row, seconds, type Subject } from "./compare.ts";
import { type Argv, race, run } from "./measure.ts";

const FILE_COUNT = 1000;

const ABSENT_HASH = "0".repeat(64);

/** Questions about all of a capture, with their targets against `info`. */
const QUESTIONS = [
  ["connections --sort bytes --count 10", 2.5],
  ["requests --sort wait --count 10", 2.5],
  ["files --sort size --count 10", 2.5],
  ["names --sort count --count 10", 2.5],
  [`hits --indicator ${ABSENT_HASH}`, 2.5],
  ["summary", 4],
] as const;

/** Those whose time should not grow with the capture. */
const NARROW_QUESTIONS = [
  "requests --name absent.test",
  `hits --indicator ${ABSENT_HASH}`,
  "connections --since +1s --until +61s --sort bytes --count 10",
];

const titleOf = (command: string): string => `\`${command.replace(ABSENT_HASH, "ABSENT-HASH")}\``;

function on(input: string, index: string, command: string): Argv {
  const [verb, ...flags] = command.split(" ");
  return [...CAPSEEK, verb!, input, "--index", index, "--json", ...flags];
}

const removeAll = (path: string): void => fs.rmSync(path, { recursive: true, force: true });

function sizeOf(path: string): number {
  if (!fs.statSync(path).isDirectory()) return fs.statSync(path).size;
  return fs.readdirSync(path).reduce((sum, name) => sum + sizeOf(`${path}/${name}`), 0);
}

/** Building takes long, so it runs once. Each answer is compared with `expected`, which is filled if it is empty. */
async function buildAndAsk(
  { path, rounds }: Subject,
  input: string,
  index: string,
  expected: string[],
): Promise<Row[]> {
  removeAll(index);
  const [read] = await race([{ argv: ["dd", `if=${path}`, "of=/dev/null", "bs=256k"] }], rounds);
  const built = await run(on(input, index, "index --tables"));
  const commands = ["info", ...QUESTIONS.map(([command]) => command)];
  const [info, ...timings] = await race(commands.map((command) => ({ argv: on(input, index, command) })), rounds);
  const answers = timings.map(({ output }) => output.replace(/,"file":.*?"numberInFile":\d+/g, ""));
  if (expected.length === 0) expected.push(...answers);
  assert.deepEqual(answers, expected, "the folder and the file give other answers");
  return [
    row("`index --tables` (at most 350 MB)", "`dd`", 28, [built, read!]),
    {
      job: "Size of the index (at most 4%)",
      ours: `${(100 * sizeOf(index) / sizeOf(path)).toFixed(1)}% of the capture`,
    },
    ...QUESTIONS.map(([command, target], at) => row(titleOf(command), "`info`", target, [timings[at]!, info!])),
  ];
}

/** Each round moves one of the newest files into the folder. It may take 1.5 times `info`, plus what it takes alone. */
async function oneMoreFile({ folder, rounds }: Subject, files: string, index: string): Promise<Row[]> {
  const waiting = fs.readdirSync(files).sort().slice(-rounds - 1), alone = `${folder}/alone.capseek`;
  for (const name of waiting) fs.renameSync(`${files}/${name}`, `${folder}/${name}`);
  fs.copyFileSync(`${folder}/${waiting[0]}`, `${folder}/alone.pcap`);
  await run(on(files, index, "index --tables"));
  const addOne = (): void => {
    const name = waiting.shift();
    if (name) fs.renameSync(`${folder}/${name}`, `${files}/${name}`);
  };
  const [added, info, single] = await race([
    { argv: on(files, index, "index --tables"), prepare: addOne },
    { argv: on(files, index, "info") },
    { argv: on(`${folder}/alone.pcap`, alone, "index --tables"), prepare: () => removeAll(alone) },
  ], rounds);
  for (const path of [alone, `${folder}/alone.pcap`, ...waiting.map((name) => `${folder}/${name}`)]) removeAll(path);
  assert.ok(JSON.parse(added!.output).scannedBytes > 0, "no file was added");
  return [row("One more file", "`info`", undefined, [added!, info!]), {
    job: "That file alone",
    ours: seconds(single!),
  }];
}

/** Asks the same of the capture and of its first tenth. */
async function atTenTimes({ path, folder, rounds }: Subject, index: string, packetCount: number): Promise<Row[]> {
  const tenth = `${folder}/tenth.pcap`, small = `${tenth}.capseek`, rows: Row[] = [];
  await run(["editcap", "-F", "pcap", "-r", path, tenth, `1-${Math.ceil(packetCount / 10)}`]);
  await run(on(tenth, small, "index --tables"));
  for (const command of NARROW_QUESTIONS) {
    const timings = await race([{ argv: on(path, index, command) }, { argv: on(tenth, small, command) }], rounds);
    rows.push(row(titleOf(command), "A tenth of it", 1, timings));
  }
  [tenth, small].forEach(removeAll);
  return rows;
}

export async function storedJobs(subject: Subject): Promise<Row[]> {
  const { path, folder } = subject, index = `${folder}/stored.capseek`, files = `${folder}/files`;
  const expected: string[] = [];
  try {
    const rows = await buildAndAsk(subject, path, index, expected);
    const packetCount = countIn((await run(on(path, index, "info"))).output);
    rows.push(...await atTenTimes(subject, index, packetCount));
    fs.mkdirSync(files);
    await run(["editcap", "-F", "pcap", "-c", String(Math.ceil(packetCount / FILE_COUNT)), path, `${files}/ring.pcap`]);
    const ofFolder = [
      ...await buildAndAsk(subject, files, index, expected),
      ...await oneMoreFile(subject, files, index),
    ];
    return [...rows, ...ofFolder.map((it) => ({ ...it, job: `1,000 files: ${it.job}` }))];
  } finally {
    [index, files].forEach(removeAll);
  }
}
