import { type Format, pickOptions, type SectionContext } from "@capseek/codec";
import { formatByName, type Output } from "@capseek/handlers/sink";
import { type Extensions, firstRun, SELECTION, type Selection, selectsBeyond } from "@capseek/reader";
import { Secrets } from "./copy/secrets.ts";
import { sectionLayout } from "./copy/section_layout.ts";
import { TRANSFORM_OPTIONS, transformsOf } from "./load_transforms.ts";
import { EDIT_OPTIONS, type EditInput, type EditOptions, editOptions, type EditReport } from "./options.ts";
import { withReaders } from "./pipeline/inputs.ts";
import { PcapProfile } from "./pipeline/pcap_profile.ts";
import { openOutput, runEdit } from "./pipeline/pipeline.ts";
import { SharedCopy } from "./pipeline/shared_copy.ts";
import { selected } from "./sources/selected.ts";
import type { TransformOptions } from "./transforms/transforms.ts";

/** What to copy, and how. */
export interface SliceOptions extends Selection, TransformOptions, EditOptions {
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
  const known = { ...EDIT_OPTIONS, ...SELECTION, ...TRANSFORM_OPTIONS, format: true, limit: true } as const;
  options = editOptions("slice()", { inputs: [input], options }, known);
  return withReaders([input], { ...options, extensions }, async (readers, signal) => {
    const reader = readers[0]!;
    const transforms = await transformsOf(options, { warn: reader.context.warn, signal, extensions, reader });
    const asked = options.format ?? formatByName(output);
    let profile = reader.files && (asked ?? reader.format) === "pcap" ? await PcapProfile.of(readers) : undefined;
    const format = asked ?? (profile?.suitsAll === false ? "pcapng" : reader.format);
    if (format !== "pcap") profile = undefined;
    // A copy of everything keeps its secrets where they are.
    const isAll = !selectsBeyond(options) && options.limit === undefined && !options.sort;
    const secrets = isAll
      ? undefined
      : await Secrets.of(reader, { ...options, signal, warn: reader.context.warn }, options.sort ? undefined : options);
    const writer = await openOutput(output, readers, { ...options, format });
    const query = { ...pickOptions<Selection>(options, SELECTION), limit: options.limit };
    const begin = sectionLayout(writer, { ...options, codec: reader.context.codec, profile });
    const shared = transforms.shared &&
      new SharedCopy(transforms.shared, transforms.steps.length > 0 || format !== reader.format);
    let first: SectionContext | undefined;
    const report = await runEdit(writer, async () => ({
      source: selected(reader, query, {
        lateContext: format === "pcapng",
        secrets,
        output: shared,
        onSection: (section) => first ??= section,
      }),
      transforms: transforms.steps,
      enter({ run }) {
        const copier = begin(run.section);
        return {
          copy(run, indexes) {
            secrets?.writeTo(copier.target);
            copier.copy(run, indexes);
            shared?.see(copier, run, indexes);
          },
        };
      },
      profile: profile ?? (format === "pcap" && reader.format !== "pcap" ? await PcapProfile.of(readers) : undefined),
      flushes: !reader.seekable,
      fromStream: !reader.seekable,
      // Without any packet the output still gets a header and an interface, since libpcap refuses a file without.
      async finish() {
        if (writer.output.offset > 0) return secrets?.writeTo(writer.section!);
        const section = reader.seekable ? (await firstRun(reader))?.section : first;
        if (!section?.supported) return;
        const { interfaceId = 0 } = options;
        const { interfaces } = begin(transforms.sectionOf(section));
        if (section.interfaces.count > 0) interfaces.idFor(interfaceId < section.interfaces.count ? interfaceId : 0);
      },
    }));
    return { packetCount: report.packetCount + (shared?.packetCount ?? 0), ...transforms.report() };
  });
}
