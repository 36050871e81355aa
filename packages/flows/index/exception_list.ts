import type { CaptureInterface, PacketFields, Run } from "@capseek/codec";
import { DeepHeaders, Outcome } from "@capseek/dissect";
import {
  causeOf,
  deepCauseOf,
  goesDeeper,
  hiddenCauseOf,
  REVISION,
  type RunExceptions,
} from "../select/passed_over.ts";

/** Collects what a segment notes about the packets that are not plain IP. */
export class ExceptionList {
  readonly #headers = new DeepHeaders();
  readonly #runs: RunExceptions[] = [];
  #clock: { of: CaptureInterface; ticksPerMs: number; offsetMs: number } | undefined;

  /** Notes a packet that `dissect` gave this outcome and key for. Returns its headers if it has more than that saw. */
  add(fields: PacketFields, outcome: number, key: Int32Array): DeepHeaders | undefined {
    if (outcome === Outcome.NOT_IP) return undefined;
    const { run, view, dataAt, capturedLength, interface: { linkType } } = fields;
    const noted = this.#entryFor(run);
    const headers = goesDeeper(outcome) ? this.#headers : undefined;
    const deepOutcome = headers?.load(view, dataAt, dataAt + capturedLength, linkType) ?? outcome;
    const cause = headers ? hiddenCauseOf(deepOutcome, headers) : causeOf(outcome, key);
    const deepCause = headers ? deepCauseOf(deepOutcome) : cause;
    if (outcome === Outcome.TUNNEL || outcome === Outcome.QUOTE) noted.hasInner = true;
    noted.counts[cause] = (noted.counts[cause] ?? 0) + 1;
    noted.deepCounts[deepCause] = (noted.deepCounts[deepCause] ?? 0) + 1;
    const outerCause = outcome === Outcome.QUOTE ? Outcome.IP : causeOf(outcome, key);
    noted.outerCounts![outerCause] = (noted.outerCounts![outerCause] ?? 0) + 1;
    if (headers?.fragmentCount) noted.hasFragments = true;
    if (outcome === Outcome.UNKNOWN_LINK && !noted.linkTypes.includes(linkType)) noted.linkTypes.push(linkType);
    if (!fields.hasTime) noted.times = null;
    else if (noted.times) this.#widen(noted.times, fields);
    return headers;
  }

  /** The list as it is stored. A new one begins. */
  finish(): string {
    return JSON.stringify(this.#runs.splice(0));
  }

  #entryFor({ start, end }: Run): RunExceptions {
    if (this.#runs.at(-1)?.firstBlock !== start.block) {
      this.#runs.push({
        firstBlock: start.block,
        lastBlock: end.block - 1,
        times: [Infinity, -Infinity],
        counts: {},
        deepCounts: {},
        outerCounts: {},
        linkTypes: [],
        revision: REVISION,
      });
    }
    return this.#runs.at(-1)!;
  }

  /** A millisecond to spare on each side covers the rounding. */
  #widen(times: [number, number], fields: PacketFields): void {
    const of = fields.interface;
    if (this.#clock?.of !== of) {
      this.#clock = { of, ticksPerMs: Number(of.ticksPerSecond) / 1000, offsetMs: Number(of.offsetSeconds) * 1000 };
    }
    const ms = Math.round(
      (fields.ticksHigh * 2 ** 32 + fields.ticksLow) / this.#clock.ticksPerMs + this.#clock.offsetMs,
    );
    if (ms - 1 < times[0]) times[0] = ms - 1;
    if (ms + 1 > times[1]) times[1] = ms + 1;
  }
}
