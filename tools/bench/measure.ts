/** A program and its arguments. */
export type Argv = readonly string[];

/** What one or more runs of a process took. */
export interface Timing {
  readonly seconds: number;
  readonly peakMb: number;
  readonly output: string;
}

/** Runs a whole process under GNU time, and fails if it does. */
export async function run(argv: Argv): Promise<Timing> {
  const started = performance.now();
  const { success, stdout, stderr } = await new Deno.Command("time", { args: ["-f", "%M", ...argv] }).output();
  const seconds = (performance.now() - started) / 1000;
  const [output, errors] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes).trim());
  if (!success) throw new Error(`${argv.join(" ")} failed: ${errors}`);
  return { seconds, peakMb: Number(errors!.split("\n").at(-1)) * 1024 / 1e6, output: output! };
}

/** The middle value. */
export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1]!;
}

/** One side of a comparison. `prepare` is not timed. */
export interface Contender {
  readonly argv: Argv;
  prepare?(): unknown;
}

/** Runs the contenders in turn, once to warm up and then `rounds` times. Gives the median time and the highest peak. */
export async function race(contenders: readonly Contender[], rounds: number): Promise<Timing[]> {
  const results: Timing[][] = contenders.map(() => []);
  for (let round = 0; round <= rounds; round++) {
    for (const [at, { argv, prepare }] of contenders.entries()) {
      await prepare?.();
      // Otherwise one contender would pay for writing the other's output to disk.
      await run(["sync"]);
      const timing = await run(argv);
      if (round > 0) results[at]!.push(timing);
    }
  }
  return results.map((all) => ({
    seconds: median(all.map(({ seconds }) => seconds)),
    peakMb: Math.max(...all.map(({ peakMb }) => peakMb)),
    output: all.at(-1)!.output,
  }));
}
