import { FLOW_SPEC } from "@capseek/flows/tables";
import { NAME_SPEC } from "@capseek/protocols/tables";
import { allOf, type Extensions, selectsByFlow } from "@capseek/reader";
import { readThreadEntry } from "./workers/entries.ts";

/** What the reader is given of the packages above it. Each is loaded only if a selection asks for it. */
export const EXTENSIONS: Extensions = {
  features: [
    { ...FLOW_SPEC, load: async () => (await import("@capseek/flows")).FLOW_INDEX },
    { ...NAME_SPEC, load: async () => (await import("@capseek/protocols")).NAME_INDEX },
  ],
  visitorFor: async () => (await import("@capseek/flows")).endpointVisitor(),
  outputMakerFor: async (job) => (await import("@capseek/edit/copy_maker")).copyMaker(job),
  workerEntry: readThreadEntry,
  times: () => import("@capseek/times"),
  async resolve(query, reader, explains) {
    const { resolveConversations } = await import("@capseek/streams/stages");
    // Those that an index or their own text can narrow come first.
    const stages = [
      ...(query.log ?? query.communityId) === undefined ? [] : (await import("@capseek/logs")).logStages(query),
      ...query.name === undefined
        ? []
        : (await import("@capseek/protocols/select")).nameStages(query, reader.context.warn),
      ...query.indicator === undefined ? [] : (await import("@capseek/protocols/indicators")).indicatorStages(query),
      ...query.bodyContains === undefined ? [] : (await import("@capseek/protocols/body-search")).bodyStages(query),
      ...query.streamContains === undefined ? [] : (await import("@capseek/streams/search")).searchStages(query),
      ...query.resent ? [(await import("@capseek/streams/resent")).RESENT_STAGE] : [],
    ];
    return await resolveConversations(reader, { ...query, leadsToConversations: true }, { stages, explains });
  },
  async matchersFor(query, reader) {
    const byFlow = selectsByFlow(query);
    const matchers = byFlow ? await (await import("@capseek/flows")).flowMatchers(query, reader) : [];
    for (const filter of allOf(query.filter)) {
      matchers.push(await (await import("@capseek/libpcap")).RunFilter.create(filter, reader.context.warn));
    }
    const { ignoreCase, deep } = query;
    const { warn } = reader.context;
    const wanted = allOf(query.contains);
    if (wanted.length > 0) matchers.push((await import("@capseek/search")).bytesMatcher(wanted, { ignoreCase, warn }));
    if (deep && query.filter !== undefined) {
      const message = "--deep does not apply to --filter, which does not look inside tunnels: use --host and --port";
      warn({ code: "NOT_EXAMINED", message });
    } else if (deep && !byFlow && !query.leadsToConversations) {
      const message = "--deep does not apply to --contains, which searches all of each packet's bytes anyway";
      warn({ code: "FILTER_NOT_APPLICABLE", message });
    }
    return matchers;
  },
};
