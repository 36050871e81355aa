import { type Run, toHex, type WarningListener } from "@capseek/codec";
import { needleMatcher } from "./needle_matcher.ts";

/** Selects the packets that hold each of several texts or byte strings, and says why others may have been missed. */
export interface BytesMatcher {
  /** Those of the ascending block indexes whose packets match; valid until the next call. */
  pick(run: Run, indexes: Uint16Array): Uint16Array;
  /** Warns of the packets that did not match, and were captured only in part. */
  atEnd(): void;
  /** The same for a walk that ends early, about the packets that it has read. */
  atLimit(): void;
  /** Gives up its count of those packets; `undefined` if there are none. */
  takeCounters(): number | undefined;
  /** Adds a count that was made elsewhere. */
  addCounters(cut: number): void;
  /** What else the user may have meant. */
  hintIfNone(): string | undefined;
}

/** Labels with dots between them. The last starts with a letter, which tells a name from an address or a version. */
const DOTTED_NAME = /^\.?((?:[\w-]{1,63}\.)+[a-z][\w-]{0,62})\.?$/i;

function hintFor(text: string): string[] {
  if (text.includes(",")) return ['A comma in --contains is part of the text, not "or": search for each on its own'];
  const labels = DOTTED_NAME.exec(text)?.[1]?.split(".");
  if (!labels) return [];
  const stored = new TextEncoder().encode(labels.map((label) => String.fromCharCode(label.length) + label).join(""));
  return [`DNS stores names without dots: for those, try --contains-hex ${toHex(stored)}`];
}

/** The matcher for a selection's `contains`. `ignoreCase` applies to text: bytes mean just those, even if letters. */
export function bytesMatcher(
  wanted: readonly (string | Uint8Array)[],
  { ignoreCase, warn }: { ignoreCase?: boolean; warn: WarningListener },
): BytesMatcher {
  const parts = wanted.map((it) => needleMatcher(it, { ignoreCase: ignoreCase && typeof it === "string" }));
  // A part sees only what those before it have picked, so no packet is counted twice.
  const countCut = (): number => parts.reduce((sum, { cutCount }) => sum + cutCount, 0);
  const tell = (): void => {
    const cut = countCut();
    if (cut === 0) return;
    warn({
      code: "NOT_EXAMINED",
      message: `${cut} ${cut === 1 ? "packet that did not match was" : "packets that did not match were"} cut short ` +
        "by the snap length: --contains cannot search the bytes that were not captured",
    });
  };
  return {
    pick: (run, indexes) => parts.reduce((left, part) => part.pick(run, left), indexes),
    atEnd: tell,
    atLimit: tell,
    takeCounters() {
      const cut = countCut();
      for (const part of parts) part.cutCount = 0;
      return cut || undefined;
    },
    addCounters: (cut) => void (parts[0]!.cutCount += cut),
    hintIfNone: () =>
      [
        ...new Set(wanted.flatMap((it) => typeof it === "string" ? hintFor(it) : [])),
        ...wanted.some(({ length }) => length > 1)
          ? ["--stream-contains also finds what is split between packets"]
          : [],
      ].join(". ") || undefined,
  };
}
