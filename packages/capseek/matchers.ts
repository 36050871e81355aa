import type { Engine, Matcher, Selection } from "@capseek/reader";

/** The selections that look inside packets. They live in packages above the reader, and load when they are used. */
export async function contentMatchers(selection: Selection, engine: Engine): Promise<Matcher[]> {
  const matchers: Matcher[] = [];
  if (selection.filter !== undefined) {
    matchers.push(await (await import("@capseek/libpcap")).RunFilter.create(selection.filter, engine.warn));
  }
  return matchers;
}
