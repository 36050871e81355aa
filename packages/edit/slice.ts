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
  /** By default what the output's name ends in, and otherwise the input's format; pcapng for many files that differ in link type. */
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
    const asked = options.format ?? formatByName(output);
    let profile = reader.files && (asked ?? reader.format) === "pcap" ? await PcapProfile.of(readers) : undefined;
    const format = asked ?? (profile?.suitsAll === false ? "pcapng" : reader.format);
    if (format !== "pcap") profile = undefined;
    const writer = await openOutput(output, readers, { ...options, format });
    const query = Object.fromEntries(
      [...Object.keys(SELECTION), "limit"].map((name) => [name, options[name as keyof SliceOptions]]),
    );
    const begin = (section: SectionContext): SectionCopier =>
      beginCopy(writer, section, { ...options, reader, profile });
    let first: SectionContext | undefined;
    return await runEdit(writer, async () => ({
      source: selected(reader, query, { lateContext: format === "pcapng", onSection: (section) => first ??= section }),
      enter: ({ run }) => begin(run.section),
      profile: profile ?? (format === "pcap" && reader.format !== "pcap" ? await PcapProfile.of(readers) : undefined),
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

/** Begins a section like the source's. pcap has only one, which goes on. `profile` is that of many files. */
function beginCopy(
  writer: RawWriter,
  section: SectionContext,
  { reader, profile, interfaceId, interfaceName }: Selection & { reader: Reader; profile?: PcapProfile },
): SectionCopier {
  const rules = { codec: reader.context.codec, warn: writer.warn };
  const target = writer.format === "pcap"
    ? writer.beginPlainSection()
    : writer.beginSection(headerFor(section, { ...rules, to: section.byteOrder }));
  if (target.isPcap && !target.pcap) {
    target.byteOrder = section.byteOrder;
    if (section.pcap && profile) profile.start(target, section, 0);
    else if (section.pcap) target.putPcapHeader(section.header);
  }
  return new SectionCopier(section, target, {
    ...rules,
    interfaces: (interfaceId ?? interfaceName) === undefined ? "keep" : "renumber",
  });
}
