import { checkInteger, invalid, InvalidSelection, splitList, type WarningListener } from "@capseek/codec";
import type { Anonymizer } from "../anonymize/anonymizer.ts";
import type { Transform } from "../pipeline/piece.ts";
import { ChangedSections, type SectionChange } from "./changed_sections.ts";
import { deduping } from "./dedupe.ts";
import { MAX_WINDOW } from "./hashed_packets.ts";
import { applying } from "./own_transform.ts";
import { shifting } from "./shift.ts";
import { cutting, snapChange } from "./snap.ts";
import { sorting } from "./sort/sort.ts";
import { Stripper } from "./strip.ts";
import type { Strippable, TransformContext, TransformOptions, Transforms } from "./transforms.ts";

/** editcap's -d looks at the packet at hand and the four before it. */
const DEFAULT_WINDOW = 5;

const ONLY_BLOCKS = "--strip secrets and --strip names remove only pcapng's blocks of keys and of resolved names. " +
  "Passwords and names in the payload stay; --strip payload or --anonymize removes those";

/** Checks an edit's options, and puts its transforms in order. */
export async function buildTransforms(options: TransformOptions, context: TransformContext): Promise<Transforms> {
  const { warn } = context;
  const { snapLength, shift } = options;
  const own = [options.transform ?? []].flat();
  const steps = own.map((transform) => applying(transform, warn));
  // A transform of the user's may change times, and then the index no longer tells what can follow.
  if (options.sort) steps.push(sorting(own.length === 0 ? context : { signal: context.signal }));
  const sections: ChangedSections[] = [];
  const addChanging = (change: SectionChange, step: Transform): void => {
    sections.push(new ChangedSections(change));
    steps.push(step, sections.at(-1)!.transform);
  };
  const window = await windowOf(options, context);
  const duplicates = { count: 0 };
  if (window !== undefined) {
    const ignoreBytes = checkInteger("a number of bytes to ignore", options.dedupeIgnoreBytes ?? 0, 0, 2 ** 31 - 1);
    steps.push(deduping({ size: window, ignoreBytes }, duplicates, warn));
  }
  if (snapLength !== undefined) {
    checkInteger("a snap length", snapLength, 1, 2 ** 31 - 1);
    addChanging(snapChange(snapLength), cutting({ lengthOf: () => snapLength, isUneven: false }));
  }
  if (shift !== undefined) steps.push(shifting(await nsOf("a shift", shift, context), warn));
  const stripped = strippedOf(options.strip);
  const anonymizer = await anonymizerOf(options, stripped, warn);
  const emptied = { count: 0 };
  if (anonymizer) steps.push(anonymizer.transform);
  else if (stripped.has("payload")) steps.push((await import("./strip_payload.ts")).strippingPayload(emptied, warn));
  else if (stripped.has("secrets") || stripped.has("names")) warn({ code: "NOT_COPIED", message: ONLY_BLOCKS });
  const stripper = new Stripper(stripped, warn, anonymizer?.counts);
  if (stripper.changesOptions) addChanging(stripper, stripper.transform);
  else if (stripped.size > 0) steps.push(stripper.transform);
  const shared = {
    options: { snapLength, strip: [...stripped], anonymize: anonymizer?.key, keepPayload: options.keepPayload },
    counters: anonymizer ? [anonymizer.counts, anonymizer.flaws] : [emptied],
  };
  return {
    steps,
    shared: own.length > 0 || options.sort || window !== undefined || shift !== undefined ? undefined : shared,
    sectionOf: (section) => sections.reduce((changed, next) => next.of(changed), section),
    report: () => ({
      ...window !== undefined && { duplicateCount: duplicates.count },
      ...anonymizer && { anonymized: anonymizer.counts },
    }),
    keyOf: anonymizer?.keyOf.bind(anonymizer),
  };
}

async function anonymizerOf(
  { anonymize, keepPayload = false }: TransformOptions,
  stripped: ReadonlySet<Strippable>,
  warn: WarningListener,
): Promise<Anonymizer | undefined> {
  if (keepPayload && stripped.has("payload")) throw new InvalidSelection("Cannot both keep the payload and strip it");
  if (anonymize !== undefined) {
    return new (await import("../anonymize/anonymizer.ts")).Anonymizer(anonymize, { keepPayload, warn });
  }
  if (keepPayload) {
    throw new InvalidSelection("Cannot use --keep-payload without --anonymize: the payload stays anyway");
  }
}

/** A number of packets, or nanoseconds. */
async function windowOf(
  { dedupe, dedupeWindow: given, dedupeIgnoreBytes }: TransformOptions,
  context: TransformContext,
): Promise<number | bigint | undefined> {
  if (dedupe === false) return undefined;
  if (given === undefined) return dedupe || dedupeIgnoreBytes !== undefined ? DEFAULT_WINDOW : undefined;
  if (typeof given === "number" || (typeof given === "string" && /^\s*[\d.]+\s*$/.test(given))) {
    const count = Number(given);
    if (/^\s*\d+\s*$/.test(String(given)) && count >= 2 && count <= MAX_WINDOW) return count;
    throw new InvalidSelection(
      `Cannot dedupe within ${given} packets: expected 2 to ${MAX_WINDOW}, or a duration with its unit, such as 1s`,
    );
  }
  const ns = await nsOf("a window", given, context);
  if (ns < 0n) throw new InvalidSelection(`Cannot dedupe within ${given}: it is negative`);
  return ns;
}

async function nsOf(what: string, given: bigint | string, { extensions }: TransformContext): Promise<bigint> {
  if (typeof given === "bigint") return given;
  if (typeof given !== "string" || !extensions) {
    throw invalid(`Cannot use ${String(given)} as ${what}: expected a bigint of nanoseconds, or text such as "1.5s"`);
  }
  return (await extensions.times()).readDuration(given.trim().replace(/^\+/, ""));
}

function strippedOf(given: TransformOptions["strip"] = []): Set<Strippable> {
  const names = [given].flat().flatMap((text) => splitList(String(text)));
  const unknown = names.find((name) => !["secrets", "names", "comments", "payload"].includes(name));
  if (unknown === undefined) return new Set(names as Strippable[]);
  throw new InvalidSelection(`Cannot strip "${unknown}": expected secrets, names, comments or payload`);
}
