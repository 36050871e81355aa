import type { Format, SectionContext } from "@capseek/codec";
import { formatByName, type Output } from "@capseek/handlers/sink";
import { type Extensions, firstRun, type Reader, SELECTION, type Selection } from "@capseek/reader";
import type { RawWriter } from "@capseek/writer";
import { headerFor } from "./copy/adapt_block.ts";
import { EDIT_OPTIONS, type EditInput, type EditOptions, editOptions, type EditReport } from "./options.ts";
import { withReaders } from "./pipeline/inputs.ts";
import { PcapProfile } from "./pipeline/pcap_profile.ts";
import { SectionCopier } from "./copy/section_copier.ts";
import { openOutput, runEdit } from "./pipeline/pipeline.ts";
import { selected } from "./sources/selected.ts";

/** What to copy, and how. */
export interface SliceOptions extends Selection, EditOptions {
  /** By default what the output's name ends in, and otherwise the input's format. */
  readonly format?: Format;
  /** Stop after this many packets. */
  readonly limit?: number;
}

/** Copies a selection into a capture that stands alone, or converts between pcap and pcapng. */
export function slice(
  input: EditInput,
  output: Output,
  options: SliceOptions = {},
  extensions?: Extensions,
): Promise<EditReport> {
  const known = { ...EDIT_OPTIONS, ...SELECTION, format: true, limit: true } as const;
  options = editOptions("slice()", { inputs: [input], options }, known);
  return withReaders([input], { ...options, extensions }, async (readers) => {
    const reader = readers[0]!;
    const format = options.format ?? formatByName(output) ?? reader.format;
    const writer = await openOutput(output, readers, { ...options, format });
    const query = Object.fromEntries(
      [...Object.keys(SELECTION), "limit"].map((name) => [name, options[name as keyof SliceOptions]]),
    );
    const begin = (section: SectionContext): SectionCopier => beginCopy(writer, section, { reader, ...options });
    let first: SectionContext | undefined;
    return await runEdit(writer, async () => ({
      source: selected(reader, query, { lateContext: format === "pcapng", onSection: (section) => first ??= section }),
      enter: ({ run }) => begin(run.section),
      profile: format === "pcap" && reader.format !== "pcap" ? await PcapProfile.of(readers) : undefined,
      flushes: !reader.seekable,
      fromStream: !reader.seekable,
      // Without any packet the output still gets a header and an interface, since libpcap refuses a file without.
      async finish() {
        if (writer.output.offset > 0) return;
        const section = reader.seekable ? (await firstRun(reader))?.section : first;
        if (!section?.supported) return;
        const { interfaceId = 0 } = options;
        const { interfaces } = begin(section);
        if (section.interfaces.count > 0) interfaces.idFor(interfaceId < section.interfaces.count ? interfaceId : 0);
      },
    }));
  });
}

/** Begins a section like the source's. pcap has only one, which goes on. */
function beginCopy(
  writer: RawWriter,
  section: SectionContext,
  { reader, interfaceId, interfaceName }: Selection & { reader: Reader },
): SectionCopier {
  const rules = { codec: reader.context.codec, warn: writer.warn };
  const target = writer.format === "pcap"
    ? writer.beginPlainSection()
    : writer.beginSection(headerFor(section, { ...rules, to: section.byteOrder }));
  if (target.isPcap && section.pcap) target.putPcapHeader(section.header);
  else if (target.isPcap && !target.pcap) target.byteOrder = section.byteOrder;
  return new SectionCopier(section, target, {
    ...rules,
    interfaces: (interfaceId ?? interfaceName) === undefined ? "keep" : "renumber",
  });
}
