import { FLOW_TABLES } from "@capseek/flows/tables";
import type { Extensions, Matcher, PacketQuery, ReadContext } from "@capseek/reader";

/** The packages whose selections look inside packets, by the name of their module in lazy/. */
interface Packages {
  flows: { flowMatchers: Extensions["matchersFor"] };
  libpcap: { filterMatchers(query: PacketQuery, context: ReadContext): Promise<Matcher[]> };
}

const loaded: Partial<Packages> = {};

/** Hands over packages that the program has imported anyway, so that a bundle needs no loading at run time. */
export function provide(packages: Packages): void {
  Object.assign(loaded, packages);
}

/** Deno reads every module that an import names outright, even a dynamic one, so the name is resolved at run time. */
async function load<Name extends keyof Packages>(name: Name): Promise<Packages[Name]> {
  return loaded[name] ?? await import(import.meta.resolve(`./lazy/${name}.ts`));
}

/** What the reader is given of the packages above it. Each is loaded only if a selection asks for it. */
export const EXTENSIONS: Extensions = {
  flowTables: FLOW_TABLES,
  async matchersFor(query, reader) {
    const byFlow = [query.host, query.port, query.flow].some((value) => value !== undefined);
    return [
      ...byFlow ? await (await load("flows")).flowMatchers(query, reader) : [],
      ...query.filter === undefined ? [] : await (await load("libpcap")).filterMatchers(query, reader.context),
    ];
  },
};
