import { sameBytes } from "@capseek/codec";
import { EventLoopYielder, openSource, openStored, pathOf, readBytes, type Source } from "@capseek/handlers";
import { localFileAt } from "@capseek/handlers/files";
import type { ReadContext } from "../reader.ts";
import { readHead } from "./head.ts";
import { type Examiner, GONE, isNotFound, type LeaveOut, type Listed } from "./listed.ts";

const PIECE_BYTES = 256 * 1024;

/** So many pairs that are stored alike are compared, each by so much of both ends. */
const [COMPARED_TWINS, END_BYTES] = [8, 16 * 1024];

/** A pair is not compared again while one of them has been written within this time. */
const BUSY_MS = 1000;

/** Which of two files is the start of the other, or all of it. */
type Verdict = "first" | "second" | "neither";

function stampOf({ identity }: Listed): string {
  return `${identity!.size} ${identity!.stamp} ${identity!.file}`;
}

function areStoredAlike(a: Listed, b: Listed): boolean {
  return a.compression === b.compression && a.archiveId === b.archiveId;
}

/** What two equal files share. Objects are compared by their ETags alone, since reading them costs requests. */
function twinKeyOf({ input, identity }: Listed): unknown {
  return pathOf(input) ? identity!.size : `${identity!.size} ${identity!.stamp}`;
}

function layersOf({ compression, archiveId }: Listed): number {
  return (compression ? 1 : 0) + (archiveId ? 2 : 0);
}

function isMixed(files: readonly Listed[]): boolean {
  return files.some((file) => !areStoredAlike(file, files[0]!));
}

/** The groups of several files with one key. */
function groupsOf<File extends Listed>(files: readonly File[], keyOf: (file: File, at: number) => unknown): File[][] {
  const groups = new Map<unknown, File[]>();
  files.forEach((file, at) => groups.get(keyOf(file, at))?.push(file) ?? groups.set(keyOf(file, at), [file]));
  return [...groups.values()].filter((group) => group.length > 1);
}

/** Finds the files whose content is all in another file that is compressed or archived differently, byte for byte. */
export class Copies {
  readonly #context: ReadContext;
  /** Of the pairs in the last listing, by their names. */
  #verdicts = new Map<string, { stamps: string; verdict: Verdict }>();

  constructor(context: ReadContext) {
    this.#context = context;
  }

  /** The captures that are no copies. Of a file and its whole copy, the one that is easier to read stays. */
  async without<File extends Listed>(files: File[], examiner: Examiner<File>, omit: LeaveOut): Promise<File[]> {
    const [earlier, dropped] = [this.#verdicts, new Set<File>()];
    this.#verdicts = new Map();
    const drop = (copy: File, { input }: File): void => {
      dropped.add(copy);
      omit(String(copy.input), { passedOver: `it is a copy of ${input}`, passing: true });
    };
    const comparable = files.filter(({ identity, firstNs }) => identity && firstNs !== undefined);
    const groups = groupsOf(comparable, ({ firstNs }) => firstNs);
    for (const alike of groups.filter(isMixed)) {
      const byStamp = new Map(alike.map((file) => [stampOf(file), file]));
      for (const file of alike) if (byStamp.has(file.copyOf!)) drop(file, byStamp.get(file.copyOf!)!);
      const open = alike.filter((file) => !dropped.has(file))
        .sort((a, b) => (b.length ?? 0) - (a.length ?? 0) || layersOf(a) - layersOf(b));
      try {
        const keys: unknown[] = [];
        // Where many files begin at one time, their first packets spare comparing each with each.
        for (const { input } of open.length > 2 ? open : []) keys.push(await this.#keyOf(input));
        for (const group of groupsOf(open, (_, at) => keys[at]).filter(isMixed)) {
          for (const [at, second] of group.entries()) {
            for (const first of group.slice(0, at)) {
              if (dropped.has(first) || dropped.has(second) || areStoredAlike(first, second)) continue;
              const verdict = await this.#judge(first, second, earlier);
              if (verdict === "neither") continue;
              const [copy, original] = verdict === "first" ? [first, second] : [second, first];
              drop(copy, original);
              examiner.noteCopy?.(copy, stampOf(original));
            }
          }
        }
      } catch (error) {
        const gone = open.filter(({ input }) => !localFileAt(String(input)));
        if (!isNotFound(error) || gone.length === 0) throw error;
        for (const file of gone) omit(String(file.input), GONE), dropped.add(file);
      }
    }
    await this.#warnOfTwins(groups.map((group) => group.filter((file) => !dropped.has(file))));
    return dropped.size === 0 ? files : files.filter((file) => !dropped.has(file));
  }

  /** Two sensors can write the same file, so files that are stored alike both count. */
  async #warnOfTwins(groups: readonly Listed[][]): Promise<void> {
    const pairs = groups.flatMap((group) => groupsOf(group, twinKeyOf))
      .filter(([a, b]) => a!.input !== b!.input && areStoredAlike(a!, b!));
    for (const [a, b] of pairs.slice(0, COMPARED_TWINS) as [Listed, Listed][]) {
      if (pathOf(a.input) && !await this.#haveSameEnds(a, b)) continue;
      const same = pathOf(a.input) ? "length, start and end" : "length and ETag";
      const message = `${a.input} and ${b.input} have the same ${same}, so their packets may count twice`;
      return this.#context.warn({ code: "SAME_CONTENT", message });
    }
  }

  async #haveSameEnds(...pair: [Listed, Listed]): Promise<boolean> {
    const [first, second] = await Promise.all(pair.map((file) => this.#endsOf(file).catch(() => undefined)));
    return first !== undefined && second !== undefined && first.every((bytes, at) => sameBytes(bytes, second[at]!));
  }

  async #endsOf({ input, identity }: Listed): Promise<Uint8Array[]> {
    const source = await openStored(input, this.#context.options);
    const places = [0, Math.max(0, identity!.size - END_BYTES)];
    return await Promise.all(places.map((at) => readBytes(source, at, END_BYTES))).finally(() => source.close());
  }

  async #keyOf(input: Listed["input"]): Promise<string | undefined> {
    const head = await readHead(String(input), this.#context);
    return "passedOver" in head ? undefined : head.key;
  }

  async #judge(
    first: Listed,
    second: Listed,
    earlier: Map<string, { stamps: string; verdict: Verdict }>,
  ): Promise<Verdict> {
    const [names, stamps] = [`${first.input}\0${second.input}\0${first.firstNs}`, stampOf(first) + stampOf(second)];
    const isBusy = ({ input }: Listed): boolean => Date.now() - (localFileAt(String(input))?.modifiedMs ?? 0) < BUSY_MS;
    let known = earlier.get(names);
    if (known?.stamps !== stamps && !(known?.verdict === "second" && isBusy(second))) {
      known = { stamps, verdict: await this.#compare(first, second) };
    }
    this.#verdicts.set(names, known!);
    return known!.verdict;
  }

  async #compare(...pair: [Listed, Listed]): Promise<Verdict> {
    const sources: Source[] = [];
    const eventLoop = new EventLoopYielder(this.#context.options.signal);
    try {
      for (const { input } of pair) sources.push(await openSource(input, this.#context.options));
      for (let offset = 0;; offset += PIECE_BYTES, await eventLoop.yieldIfDue()) {
        this.#context.check();
        const [a, b] = await Promise.all(sources.map((source) => readBytes(source, offset, PIECE_BYTES)));
        const shared = Math.min(a!.length, b!.length);
        if (!sameBytes(a!.subarray(0, shared), b!.subarray(0, shared))) return "neither";
        if (shared < PIECE_BYTES) return a!.length < b!.length ? "first" : "second";
      }
    } finally {
      await Promise.all(sources.map((source) => source.close()));
    }
  }
}
