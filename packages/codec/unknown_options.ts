import { type WarningListener, warnOfMisuse } from "./warning.ts";

/** Every key of an options type. Being a record, it cannot fall out of step with that type. */
export type OptionNames<Options> = Readonly<Record<keyof Options, true>>;

/** What users write, in lower case, for each option: the command line's flags, and other libraries' names. */
const SYNONYMS: Readonly<Record<string, string>> = {
  limit: "count max maxcount maxpackets n take top head",
  reverse: "backwards backward reversed descending desc",
  packets: "packet number numbers range",
  from: "first start offset skip",
  to: "end",
  last: "tail",
  timeZone: "tz zone",
  contains: "containshex search grep payload text",
  writeIndex: "noindex",
  since: "start starttime after begin time fromtime",
  until: "end endtime before totime",
  interfaceId: "interface iface",
  filter: "bpf expression query where protocol proto",
  host: "ip address addr net network src dst source destination",
  port: "sport dport srcport dstport sourceport destinationport",
  overwrite: "force replace",
  comments: "comment",
  target: "set",
  sort: "order orderby sortby",
  parameters: "params args values",
  signal: "abort abortsignal",
  onWarning: "warn warning onwarn onerror",
  onProgress: "progress",
  index: "indexpath indexfile",
  http: "headers header retries timeout timeoutms",
  limits: "maxblocklength maxinterfacebytes",
  maxListed: "list",
  durationMs: "duration",
  snapLength: "snaplen",
  promiscuous: "promisc",
  timestampNs: "timestamp time ts",
};

/** The options that are themselves objects of options. */
const NESTED: Readonly<Record<string, Readonly<Record<string, true>>>> = {
  http: { headers: true, retries: true, timeoutMs: true },
  limits: { maxBlockLength: true, maxInterfaceBytes: true, maxFlows: true },
};

function likelyMeant(given: string, names: readonly string[]): string | undefined {
  const plain = given.toLowerCase().replace(/[-_]/g, "");
  const letters = (text: string): string => [...new Set(text)].sort().join("");
  return names.find((name) => name.toLowerCase() === plain) ??
    names.find((name) => SYNONYMS[name]?.split(" ").includes(plain)) ??
    names.find((name) => letters(name.toLowerCase()) === letters(plain)) ??
    names.find((name) => plain.length >= 3 && name.toLowerCase().startsWith(plain.slice(0, 3)));
}

/**
 * Warns of each option that `call` does not know, and of a value that is no options object at all: a misspelt selection
 * would otherwise select everything. Returns the options, or none in place of such a value.
 */
export function checkOptions<Options extends object>(
  call: string,
  given: Options | undefined,
  known: OptionNames<Options>,
  listener?: WarningListener,
): Options {
  const listening = (given as { onWarning?: WarningListener } | undefined)?.onWarning ?? listener;
  const warn = (message: string): void => warnOfMisuse(listening, { code: "UNKNOWN_OPTION", message });
  const names = Object.keys(known);
  if (typeof given === "object" && given !== null && !Array.isArray(given) && !(given instanceof Date)) {
    for (const [name, value] of Object.entries(given)) {
      if (names.includes(name) && name in NESTED) checkOptions(`"${name}" of ${call}`, value, NESTED[name]!, listening);
      if (value === undefined || names.includes(name)) continue;
      const meant = likelyMeant(name, names);
      const hint = meant ? `did you mean "${meant}"?` : `its options are ${names.join(", ")}`;
      warn(`${call} has no option "${name}", so that is ignored; ${hint}`);
    }
    return given;
  }
  if (given !== undefined && given !== null) {
    const kind = given instanceof Date ? "date" : Array.isArray(given) ? "list" : typeof given as string;
    const likely = { string: "filter", number: "limit", bigint: "since", date: "since", boolean: "reverse" }[kind];
    const example = likely && names.includes(likely)
      ? `such as { ${likely}: ${kind === "string" ? JSON.stringify(given) : "…"} }`
      : `with some of ${names.join(", ")}`;
    warn(`${call} was given a ${kind}, which is ignored; it takes an object ${example}`);
  }
  return {} as Options;
}

/** The options that a table names, for a call that would warn of the others. */
export function pickOptions<Options>(given: NoInfer<Options>, names: OptionNames<Options>): Options {
  return Object.fromEntries(Object.keys(names).map((name) => [name, given[name as keyof Options]])) as Options;
}
