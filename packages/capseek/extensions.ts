import { FLOW_FILTERS, FORMER_FLOW_TABLES } from "@capseek/flows/tables";
import type { IndexFeature } from "@capseek/index";
import { allOf, type Extensions, type Matcher, type ReadContext, type TimeText } from "@capseek/reader";

/** The packages that only some selections need, by the name of their module in lazy/. */
interface Packages {
  flows: { flowMatchers: Extensions["matchersFor"]; FLOW_INDEX: IndexFeature };
  libpcap: { filterMatchers(query: { filter: string }, context: ReadContext): Promise<Matcher[]> };
  search: {
    bytesMatcher(
      wanted: readonly (string | Uint8Array)[],
      options: { ignoreCase?: boolean; warn: ReadContext["warn"] },
    ): Matcher;
  };
  times: TimeText;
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
  flowTables: [FLOW_FILTERS, ...FORMER_FLOW_TABLES],
  flowIndex: async () => (await load("flows")).FLOW_INDEX,
  workerEntry: () => import.meta.resolve("./lazy/worker.ts"),
  times: () => load("times"),
  async matchersFor(query, reader) {
    const byFlow = [query.host, query.port, query.flow].some((value) => value !== undefined);
    const matchers = byFlow ? await (await load("flows")).flowMatchers(query, reader) : [];
    for (const filter of allOf(query.filter)) {
      matchers.push(...await (await load("libpcap")).filterMatchers({ filter }, reader.context));
    }
    const { ignoreCase, deep } = query;
    const { warn } = reader.context;
    const wanted = allOf(query.contains);
    if (wanted.length > 0) matchers.push((await load("search")).bytesMatcher(wanted, { ignoreCase, warn }));
    if (deep && query.filter !== undefined) {
      const message = "--deep does not apply to --filter, which does not look inside tunnels: use --host and --port";
      warn({ code: "NOT_EXAMINED", message });
    } else if (deep && !byFlow) {
      const message = "--deep does not apply to --contains, which searches all of each packet's bytes anyway";
      warn({ code: "FILTER_NOT_APPLICABLE", message });
    }
    return matchers;
  },
};
