import { matchersFor as byFilter } from "@capseek/libpcap";
import { matchersFor as byFlow } from "@capseek/query";
import type { Engine, Matcher, PacketQuery } from "@capseek/reader";

/** The selections that look inside packets. They live in packages that the reader cannot import. */
export async function contentMatchers(query: PacketQuery, engine: Engine): Promise<Matcher[]> {
  return [...await byFlow(query, engine), ...await byFilter(query, engine)];
}
