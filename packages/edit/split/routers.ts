import {
  BlockType,
  type CaptureInterface,
  optionValue,
  type PacketFields,
  type Run,
  type SectionContext,
  type WarningListener,
} from "@capseek/codec";
import type { Conversations, Rule, SplitExtensions } from "./options.ts";

/** Says which part each block goes into. */
export interface Router {
  /** Whether a packet may go into a part before the last one. */
  readonly scatters: boolean;
  /** The part for the packet that is block `index` of a piece's run. It is asked once for each, in order. */
  packet(fields: PacketFields, index: number, input: number): number;
  /** The same for a block that is neither a packet nor shared; `undefined` leaves it out. */
  other(run: Run, index: number): number | undefined;
  /** What a part's name says after its number. It may be text from the capture. */
  labelOf?(number: number): string | undefined;
}

/** The router for any rule but a size, which only the writer can judge. */
export function routerFor(
  { every, intervalNs, by }: Rule,
  context: {
    deep?: boolean;
    /** Conversations are known by their keys before the transforms. */
    keyOf?(key: Int32Array): Int32Array;
    sort?: boolean;
    conversations?: Conversations;
    extensions: SplitExtensions;
    warn: WarningListener;
  },
): Router {
  if (by === "flow" || by === "conversation") {
    const flows = by === "flow" ? context.extensions.flowNumbering(context.deep) : undefined;
    return {
      scatters: true,
      packet: (fields, index, input) => flows ? flows.numberOf(fields, index) : input,
      other: (run, index) => isStatistics(run, index) ? undefined : 0,
      labelOf: (number) => flows?.labelOf(number) ?? context.conversations!.labelOf(number, context.keyOf),
    };
  }
  if (by === "interface") return byInterface();
  if (by === "section") return bySection(context.sort);
  if (intervalNs !== undefined) return byInterval(intervalNs, context.warn);
  let count = 0;
  return {
    scatters: false,
    packet: () => Math.ceil(++count / every!),
    other: (run, index) => isStatistics(run, index) ? undefined : Math.ceil(count / every!) || 1,
  };
}

/** With `isSorted`, a section may come back after another has begun. */
export function bySection(isSorted = false): Router {
  const other = ({ section }: Run): number => section.number;
  return { scatters: isSorted, packet: ({ run }) => other(run), other };
}

/** Statistics count all the packets of an interface, so they would mislead in a part that has only some. */
export function isStatistics(run: Run, index: number): boolean {
  return run.typeOf(index) === BlockType.INTERFACE_STATISTICS;
}

/** As in editcap, intervals count from the first packet, and a packet that is exactly on a boundary ends its part. */
function byInterval(intervalNs: bigint, warn: WarningListener): Router {
  let number = 1;
  let startNs: bigint | undefined;
  let endNs = 0n;
  return {
    scatters: false,
    packet(fields, index) {
      const { timestampNs } = fields.load(index);
      if (timestampNs === null) return number;
      if (startNs === undefined) [startNs, endNs] = [timestampNs, timestampNs + intervalNs];
      else if (timestampNs > endNs) {
        startNs = endNs + (timestampNs - endNs - 1n) / intervalNs * intervalNs;
        endNs = startNs + intervalNs;
        number++;
      } else if (timestampNs < startNs) {
        const message = "Packets that go back in time stay in the part that was being written; --sort puts them right";
        warn({ code: "TIME_WINDOW", message });
      }
      return number;
    },
    other: (run, index) => isStatistics(run, index) ? undefined : number,
  };
}

/** Interfaces of different sections are one if they are described alike, as in the files of a ring buffer. */
function byInterface(): Router {
  const numbers = new Map<string, number>();
  const labels: (string | undefined)[] = ["no-interface"];
  const sections = new WeakMap<SectionContext, { identities: string[]; counts: Map<string, number> }>();
  const identityOf = (section: SectionContext, id: number): string => {
    if (!sections.has(section)) sections.set(section, { identities: [], counts: new Map() });
    const { identities, counts } = sections.get(section)!;
    while (identities.length <= id) {
      const described = section.interfaces.get(identities.length);
      const kind = JSON.stringify([described.linkType, described.snapLength, nameOf(described)]);
      counts.set(kind, (counts.get(kind) ?? 0) + 1);
      identities.push(kind + counts.get(kind));
    }
    return identities[id]!;
  };
  return {
    scatters: true,
    packet(fields, index) {
      const described = fields.load(index).interface;
      const identity = identityOf(fields.run.section, described.id);
      if (!numbers.has(identity)) numbers.set(identity, labels.push(nameOf(described)) - 1);
      return numbers.get(identity)!;
    },
    other(run, index) {
      if (!isStatistics(run, index)) return 0;
      const { section, chunk, starts } = run;
      const id = chunk.view.getUint32(starts[index]! + 8, section.little);
      return id < section.interfaces.count ? numbers.get(identityOf(section, id)) : undefined;
    },
    labelOf: (number) => labels[number],
  };
}

function nameOf({ options }: CaptureInterface): string | undefined {
  return optionValue(options, "name") ?? optionValue(options, "description");
}
