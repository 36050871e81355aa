import { linkTypeName, type Warning } from "@capseek/codec";
import { formatCount, plural } from "@capseek/codec/text";
import { type DeepHeaders, Key, MAX_DEPTH, Outcome } from "@capseek/dissect";
import type { FlowFilterRow } from "../tables.ts";

/** The reasons why a packet may not have been judged rightly: the outcomes of `dissect`, and these. */
const CUT_BEFORE_PORTS = 16;
const LONE_FRAGMENT = 17;

/** Goes up when the decoders learn more, or the counts change their meaning. */
export const REVISION = 2;

/** The IP protocols that are tunnels. */
const TUNNELS = [4, 41, 47];
/** The extension headers, which may come before any other. */
const EXTENSIONS = [43, 51, 60];
/** The protocols that have ports, or may lead to one that has. */
const WITH_PORTS = [6, 17, 132, 136, ...EXTENSIONS];

/** How many packets there are for each reason. */
export type CauseCounts = Record<number, number>;

/** What the flow index notes about a run's packets other than the plain ones, so that it need not be read to count them. */
export interface RunExceptions {
  readonly firstBlock: number;
  readonly lastBlock: number;
  /** Between which milliseconds their times lie; `null` if one has no time. */
  times: [number, number] | null;
  readonly counts: CauseCounts;
  /** The same for a selection that is deep. */
  readonly deepCounts: CauseCounts;
  /** The same for following conversations without entering tunnels. Earlier releases did not note it. */
  outerCounts?: CauseCounts;
  /** The link types that are not decoded. */
  readonly linkTypes: number[];
  hasFragments?: true;
  /** Whether it has tunnels or ICMP quotes. */
  hasInner?: true;
  /** The `REVISION` that noted this. The first did not say. */
  readonly revision?: number;
  /** An earlier release could not decode some packets, so only reading the run tells what they hold. */
  readonly outdated?: true;
}

/** What was stored, in the terms of this revision. */
export function upgraded(run: RunExceptions): RunExceptions {
  if (run.revision !== undefined) return run;
  const { counts, deepCounts } = run;
  const outdated = deepCounts[Outcome.UNKNOWN_LINK] || deepCounts[Outcome.UNKNOWN_PROTOCOL] ? true : undefined;
  const kept = [Outcome.ARP, ...run.hasFragments ? [Outcome.FRAGMENT, Outcome.TUNNEL] : []];
  return {
    ...run,
    counts: { ...deepCounts, ...Object.fromEntries(kept.map((cause) => [cause, counts[cause] ?? 0])) },
    hasFragments: run.hasFragments ?? outdated,
    hasInner: counts[Outcome.TUNNEL] || counts[Outcome.QUOTE] ? true : undefined,
    revision: REVISION,
    outdated,
  };
}

/** Whether packets with this cause have all their addresses, and lack only ports. */
export function lacksPorts(cause: number): boolean {
  return cause === Outcome.FRAGMENT || cause === CUT_BEFORE_PORTS;
}

/** Whether a run has such packets. */
export function someLackPorts({ counts }: RunExceptions): boolean {
  return Boolean(counts[Outcome.FRAGMENT] || counts[CUT_BEFORE_PORTS]);
}

/** Counts that were made elsewhere. */
export type PassedOverCounters = Pick<RunExceptions, "counts" | "linkTypes">;

/** The reason to count a packet under, given how far it was decoded and the key that that gave. */
export function causeOf(outcome: number, key: Int32Array): number {
  return outcome === Outcome.SHORT && key[Key.KIND] !== 0 ? CUT_BEFORE_PORTS : outcome;
}

/** The same for what `DeepHeaders` returned. A first fragment is judged in full, and a later one by its first. */
export function deepCauseOf(outcome: number): number {
  return outcome === Outcome.FRAGMENT || outcome === Outcome.FIRST_FRAGMENT ? Outcome.IP : outcome;
}

/** For a selection that is not deep: what may still hide a match in a packet none of whose headers matches. */
export function hiddenCauseOf(deepOutcome: number, { keys, count }: DeepHeaders): number {
  if (deepOutcome !== Outcome.FRAGMENT) return deepOutcome === Outcome.ARP ? Outcome.IP : deepCauseOf(deepOutcome);
  const protocol = keys[count - 1]![Key.KIND]! & 0xff;
  return TUNNELS.includes(protocol) ? Outcome.TUNNEL : WITH_PORTS.includes(protocol) ? Outcome.FRAGMENT : Outcome.IP;
}

/** Whether `DeepHeaders` sees more in a packet than `dissect`, which gave this outcome. */
export function goesDeeper(outcome: number): boolean {
  return outcome === Outcome.TUNNEL || outcome === Outcome.QUOTE || outcome === Outcome.FRAGMENT ||
    outcome === Outcome.FIRST_FRAGMENT;
}

/** Whether a packet of this IP protocol may have TCP in it. UDP does only as a tunnel, which takes `deep` to enter. */
export function mayHoldTcp(protocol: number, deep: boolean): boolean {
  return protocol === 6 || EXTENSIONS.includes(protocol) || TUNNELS.includes(protocol) || (deep && protocol === 17);
}

/** Counts the packets that a selection or a listing could not judge, and says so in one warning. */
export class PassedOver {
  #counts: CauseCounts = {};
  readonly #linkTypes = new Set<number>();
  readonly #needsPorts: boolean;

  /** With `needsPorts`, a packet whose addresses are known but whose ports are not counts too. */
  constructor(needsPorts: boolean) {
    this.#needsPorts = needsPorts;
  }

  add(cause: number, linkType: number): void {
    this.#counts[cause] = (this.#counts[cause] ?? 0) + 1;
    if (cause === Outcome.UNKNOWN_LINK) this.#linkTypes.add(linkType);
  }

  /** Counts a later fragment whose first fragment is not in the capture. */
  addLoneFragment(): void {
    this.add(LONE_FRAGMENT, 0);
  }

  /** Counts the packets of a run that is not read. Where addresses are asked for, those that lack only ports have others. */
  addRun(run: RunExceptions, { deep, needsAddresses }: { deep: boolean; needsAddresses: boolean }): void {
    const counts = Object.entries(deep ? run.deepCounts : run.counts)
      .filter(([cause]) => !needsAddresses || !lacksPorts(Number(cause)));
    this.addCounters({ counts: Object.fromEntries(counts), linkTypes: run.linkTypes });
  }

  /** Gives up what has been counted; `undefined` if that is nothing. */
  takeCounters(): PassedOverCounters | undefined {
    if (Object.keys(this.#counts).length === 0) return undefined;
    const counters = { counts: this.#counts, linkTypes: [...this.#linkTypes] };
    this.#counts = {};
    this.#linkTypes.clear();
    return counters;
  }

  addCounters({ counts, linkTypes }: PassedOverCounters): void {
    for (const [cause, count] of Object.entries(counts)) {
      this.#counts[Number(cause)] = (this.#counts[Number(cause)] ?? 0) + count;
    }
    for (const linkType of linkTypes) this.#linkTypes.add(linkType);
  }

  /** How many ARP packets there were. They have addresses, but no IP header. */
  get arpCount(): number {
    return this.#counts[Outcome.ARP] ?? 0;
  }

  /** How many packets were in tunnels. */
  get tunnelCount(): number {
    return this.#counts[Outcome.TUNNEL] ?? 0;
  }

  /** The warning for a listing of conversations without a selection; `undefined` if no packet can hide a row. */
  listingWarning(): Warning | undefined {
    const counts: [number, string][] = [
      [this.tunnelCount, "in tunnels (--deep lists those)"],
      [this.#sum(Outcome.UNKNOWN_LINK, Outcome.UNKNOWN_PROTOCOL, Outcome.TOO_DEEP, Outcome.ENCRYPTED), "not decoded"],
      [this.#sum(Outcome.SHORT, CUT_BEFORE_PORTS), "cut short"],
      [this.#sum(LONE_FRAGMENT), "whose first fragment is missing"],
    ];
    const parts = counts.filter(([count]) => count > 0)
      .map(([count, cause], at) => `${at === 0 ? plural(count, "packet") : formatCount(count)} ${cause}`);
    return parts.length === 0 ? undefined : { code: "NOT_EXAMINED", message: `Left out: ${parts.join(", ")}` };
  }

  /**
   * The warning for a selection; `undefined` if every packet could be judged. Where it is of conversations, ICMP errors
   * hide nothing: a packet that one quotes has been sent, and so adds nothing to what was said.
   */
  warning({ ofConversations = false } = {}): Warning | undefined {
    const links = [...this.#linkTypes].sort((a, b) => a - b).map(linkTypeName).join(", ");
    const ports = this.#needsPorts;
    const deep = this.#listed([
      [Outcome.TUNNEL, "in tunnels"],
      !ofConversations && [Outcome.QUOTE, "with an ICMP error that quotes another packet"],
      ports && [Outcome.FRAGMENT, "with a later fragment, which has no ports"],
    ]);
    const undecoded = this.#listed([
      [Outcome.UNKNOWN_LINK, `of a link type that is not decoded (${links})`],
      [Outcome.UNKNOWN_PROTOCOL, "of an unknown protocol or with an invalid IP header"],
      [Outcome.TOO_DEEP, `nested more than ${MAX_DEPTH} headers deep`],
      [LONE_FRAGMENT, "with a later fragment whose first is missing or over a minute away"],
    ]);
    const unreadable = this.#listed([
      [Outcome.SHORT, "cut short before the addresses"],
      ports && [CUT_BEFORE_PORTS, "cut short before the ports"],
      [Outcome.ENCRYPTED, "encrypted at the link layer"],
    ]);
    const parts = [
      deep && `${deep} (--deep looks into those)`,
      undecoded && `${undecoded} (try --filter or --contains-hex)`,
      unreadable && `${unreadable} (try --filter on the link layer)`,
    ].filter(Boolean);
    if (parts.length === 0) return undefined;
    return { code: "NOT_EXAMINED", message: `Packets that might match were passed over: ${parts.join("; ")}` };
  }

  #sum(...causes: number[]): number {
    return causes.reduce((sum, cause) => sum + (this.#counts[cause] ?? 0), 0);
  }

  #listed(causes: readonly (readonly [number, string] | false)[]): string {
    return causes.flatMap((item) => item && this.#counts[item[0]] ? `${this.#counts[item[0]]} ${item[1]}` : []).join(
      ", ",
    );
  }
}

/** The exceptions that a row of the flow index notes, in the order of their runs. */
export function exceptionsIn(row: FlowFilterRow): RunExceptions[] {
  return JSON.parse(row.exceptions).map(upgraded);
}
