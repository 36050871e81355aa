/** The everyday jobs of editcap, reordercap and mergecap. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { CAPSEEK, capseek, digest, raceCounts, raceOutputs, remove, type Row, row, type Subject } from "./compare.ts";
import { race, run } from "./measure.ts";

/** The job of an edit that has one input and one output, given our flags and editcap's. */
export function againstEditcap(job: string, ours: string[], theirs: string[], target: number) {
  return async (subject: Subject): Promise<Row[]> => {
    const timings = await raceOutputs(
      subject,
      (out) => capseek(subject, "slice", ...ours, "-o", out),
      (out) => ["editcap", ...theirs, subject.path, out],
    );
    return [row(job, `\`editcap ${theirs[0]}\``, target, timings)];
  };
}

export async function splitJobs(subject: Subject): Promise<Row[]> {
  const [ours, theirs] = [`${subject.folder}/our-parts`, `${subject.folder}/their-parts`];
  const clear = (folder: string) => (): void => {
    fs.rmSync(folder, { recursive: true, force: true });
    fs.mkdirSync(folder);
  };
  const timings = await race([
    { argv: capseek(subject, "split", "--every", "100000", "-o", ours), prepare: clear(ours) },
    { argv: ["editcap", "-c", "100000", subject.path, `${theirs}/part.pcapng`], prepare: clear(theirs) },
  ], subject.rounds);
  assert.equal(await digest(ours), await digest(theirs), "the two outputs differ");
  for (const folder of [ours, theirs]) fs.rmSync(folder, { recursive: true });
  return [row("`split --every 100000`", "`editcap -c`", 0.5, timings)];
}

/** The capture's halves, moved to the same start, are merged; and sorted after being joined one behind the other. */
export async function orderJobs(subject: Subject): Promise<Row[]> {
  const { folder } = subject;
  const [first, second, joined] = [`${folder}/first`, `${folder}/second`, `${folder}/joined`];
  const { packetCount, earliestNs, latestNs } = JSON.parse((await run(capseek(subject, "info"))).output);
  const half = packetCount >> 1;
  const shift = `-${(BigInt(latestNs) - BigInt(earliestNs)) / 2000n}us`;
  await run(capseek(subject, "slice", "--packets", `1-${half}`, "-o", first));

  await run(capseek(subject, "slice", "--packets", `${half + 1}-`, "--shift", shift, "-o", second));
  await run(["mergecap", "-a", "-w", joined, first, second]);
  // Of equal times mergecap takes the later input first, so it is given them the other way round.
  const merged = await raceOutputs(
    subject,
    (out) => [...CAPSEEK, "merge", first, second, "-o", out],
    (out) => ["mergecap", "-w", out, second, first],
  );
  const unsorted = { ...subject, name: "joined", path: joined };
  const sorted = await raceOutputs(
    subject,
    (out) => capseek(unsorted, "slice", "--sort", "-o", out),
    (out) => ["reordercap", joined, out],
  );
  [first, second, joined, `${folder}/joined.capseek`].forEach((path) => remove(path)());
  return [row("`merge` two files", "`mergecap`", 0.4, merged), row("`--sort` two halves", "`reordercap`", 0.5, sorted)];
}

/** Against `--strip payload`, which cuts the same packets and rewrites nothing. */
export async function anonymizeJobs(subject: Subject): Promise<Row[]> {
  const out = `${subject.folder}/anonymized`, key = `${subject.folder}/bench.key`;
  fs.writeFileSync(key, "07".repeat(32));
  const contenders = [["--anonymize", key], ["--strip", "payload"]]
    .map((flags) => ({ argv: capseek(subject, "slice", ...flags, "-o", out), prepare: remove(out) }));
  const timings = await raceCounts(subject, contenders);
  remove(out)();
  return [
    row("`--anonymize` (at most 300 MB)", "`--strip payload`", subject.name === "hosts" ? undefined : 1.5, timings),
  ];
}
