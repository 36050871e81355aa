import type { Engine, Matcher, PacketQuery } from "@capseek/reader";

/** The selections that look inside packets. They live in packages above the reader, and load when they are used. */
export async function contentMatchers(selection: PacketQuery, engine: Engine): Promise<Matcher[]> {
  const matchers: Matcher[] = [];
  if (selection.host !== undefined || selection.port !== undefined || selection.flow !== undefined) {
    matchers.push(await (await import("@capseek/query")).FlowMatcher.create(selection, engine));
  }
  if (selection.filter !== undefined) {
    matchers.push(await (await import("@capseek/libpcap")).RunFilter.create(selection.filter, engine.warn));
  }
  return matchers;
}
