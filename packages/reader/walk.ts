import { CaptureError, type Position, type Run, RUN_BYTES } from "@capseek/codec";
import { allocate, Pacer } from "@capseek/handlers";
import { type Lookup, type RunQuery, type RunRow, sqliteIsPermitted } from "@capseek/index";
import type { Engine } from "./engine.ts";
import type { Matcher } from "./selection.ts";

/** How runs are read. */
export interface WalkOptions {
  readonly reuseBuffer?: boolean;
  readonly signal?: AbortSignal;
  /** Called where the capture ends for now. If it resolves to true, reading goes on from there. */
  readonly waitForMore?: (position: Position) => Promise<boolean>;
}

/** Whether a forward walk that starts past the beginning should use the index, rather than scan its way there. */
export function indexIsWorthwhile(engine: Engine): boolean {
  if (!engine.source.seekable || !sqliteIsPermitted()) return false;
  // Building the index would decompress everything once more than scanning does.
  return !engine.source.compressed || engine.index.exists;
}

/** Every run from the start, without the index. */
export async function* scanRuns(engine: Engine, options: WalkOptions = {}): AsyncGenerator<Run, void> {
  const pacer = new Pacer(options.signal);
  const scanner = engine.scanner(undefined, { reuseBuffer: options.reuseBuffer });
  do {
    for (let run; (await pacer.pause(), run = await engine.scan(scanner, options.signal));) yield run;
  } while ((scanner.stop?.code ?? "TORN_TAIL") === "TORN_TAIL" && await options.waitForMore?.(scanner.position));
  engine.report(scanner.stop);
}

/** A walk through the index. */
export interface Route extends RunQuery {
  /** Whether it would go on past the last indexed block, and so meets any damage there. */
  readonly openEnded: boolean;
}

/** The runs on a route, in its direction. `plan` is asked again if the index has to be replaced before the first. */
export async function* indexedRuns(
  engine: Engine,
  plan: (lookup: Lookup) => Route,
  options: WalkOptions & { action: string; narrow?: Matcher["narrow"]; packetsOnly?: boolean },
): AsyncGenerator<Run, void> {
  const pacer = new Pacer(options.signal);
  const scratch = options.reuseBuffer ? allocate(RUN_BYTES) : undefined;
  let planned: Lookup | undefined;
  let route: Route;
  let rows: RunRow[] = [];
  let started = false;

  const passOver = (first: number, last: number): void => {
    route = route.reverse ? { ...route, to: first - 1 } : { ...route, from: last + 1 };
  };
  const next = async (lookup: Lookup): Promise<Run | undefined> => {
    if (lookup !== planned) {
      if (started && !continues(planned!, lookup)) {
        throw new CaptureError("CHANGED", `Cannot go on reading ${engine.source.name}: it has changed meanwhile`);
      }
      if (!started) route = plan(lookup);
      // The end of a damaged capture is unknown, so whatever came first backwards would be a wrong answer.
      if (route.reverse && route.openEnded) engine.report(lookup.state.stop);
      [planned, rows] = [lookup, []];
    }
    for (;;) {
      await pacer.pause();
      if (rows.length === 0) {
        const stretch = options.narrow ? options.narrow(lookup, route) : route;
        rows = stretch
          ? lookup.findRuns({ ...route, from: stretch.from, to: stretch.to, underWay: started }).reverse()
          : [];
        if (rows.length === 0 && (!stretch || !options.narrow)) {
          return void (route.openEnded && engine.report(lookup.state.stop));
        }
        if (rows.length === 0) passOver(stretch!.from, stretch!.to);
        continue;
      }
      const row = rows.at(-1)!;
      const run = options.packetsOnly && row.packetCount === 0 ? undefined : await engine.readRun(lookup, row, scratch);
      rows.pop();
      passOver(row.firstBlock, row.firstBlock + row.blockCount - 1);
      if (run) return run;
    }
  };

  for (let run; (run = await engine.withIndex(options.action, next, { signal: options.signal, underWay: started }));) {
    started = true;
    yield run;
  }
}

/** Whether the later index is of the same capture: extended, or built again after damage to the index alone. */
function continues({ state: before }: Lookup, { state: after }: Lookup): boolean {
  return before.generation === after.generation ||
    (before.blockCount === after.blockCount &&
      JSON.stringify(before.fingerprint) === JSON.stringify(after.fingerprint));
}

/** Turns a number that counts from the end into one that counts from the start. It may be out of range. */
export function fromStart(engine: Engine, lookup: Lookup, number: number, count: number): number {
  if (number > 0) return number;
  engine.report(lookup.state.stop);
  return count + 1 + number;
}

/** Narrows a range of blocks to a section, and tells whether that range is open-ended. */
export function withinSection(engine: Engine, lookup: Lookup, route: Route, section: number | undefined): Route {
  if (section === undefined) return route;
  const { sectionCount } = lookup.state;
  const number = fromStart(engine, lookup, section, sectionCount);
  const openEnded = route.openEnded && number >= sectionCount;
  if (number < 1 || number > sectionCount) return { ...route, from: 1, to: 0, openEnded };
  const { firstBlock, blockCount } = lookup.sectionRow(number);
  const to = Math.min(route.to, firstBlock + blockCount - 1);
  return { ...route, from: Math.max(route.from, firstBlock), to, openEnded };
}
