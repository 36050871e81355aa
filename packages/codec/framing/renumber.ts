import { type Position, Run } from "./run.ts";
import type { SectionContext } from "./section_context.ts";

/** Where one file stands among many: its name, and how many of each thing come before it. */
export interface Place {
  readonly file: string;
  readonly sections: number;
  readonly blocks: number;
  readonly packets: number;
}

const placed = new WeakMap<SectionContext, { place: Place; section: SectionContext }>();

/** A view of a section, which goes on seeing what a scan learns about it: its interfaces, its variant and its end. */
function placedSection(section: SectionContext, place: Place): SectionContext {
  const known = placed.get(section);
  if (known?.place === place) return known.section;
  const view: SectionContext = Object.create(Object.getPrototypeOf(section), {
    ...Object.getOwnPropertyDescriptors(section),
    number: { value: section.number + place.sections, enumerable: true },
    firstBlock: { value: section.firstBlock + place.blocks, enumerable: true },
    file: { value: place.file, enumerable: true },
    end: { get: () => section.end, enumerable: true },
  });
  // A header alone does not say which variant of pcap this is, so such a view is not kept.
  if (!section.variantUnknown) placed.set(section, { place, section: view });
  return view;
}

/** A run of one file, numbered as part of many, and with at most `count` blocks. Offsets stay those of the file. */
export function renumbered(run: Run, place: Place, count: number = run.count): Run {
  const section = placedSection(run.section, place);
  const start: Position = {
    ...run.start,
    block: run.start.block + place.blocks,
    packet: run.start.packet + place.packets,
    section: run.start.section === run.section ? section : run.start.section,
  };
  const found = count >= run.count
    ? { section, starts: run.starts, others: run.others }
    : { section, starts: run.starts.subarray(0, count + 1), others: run.others.filter((index) => index < count) };
  return new Run(run.chunk, start, found, run.end.interfaceCount);
}
