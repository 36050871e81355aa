import { type BlockCodec, copyOf, plainSectionHeader, type Run, sameBytes, SectionContext } from "@capseek/codec";
import { formatByName, type Output } from "@capseek/handlers/sink";
import type { Gap, Salvage } from "@capseek/reader/salvage";
import type { RawWriter } from "@capseek/writer";
import { EDIT_OPTIONS, type EditInput, type EditOptions, editOptions, type EditReport } from "../options.ts";
import { eachHeader, type Piece, wholeRun } from "../pipeline/piece.ts";
import { type BlockCopier, checkedCopier, openOutput, runEdit, verbatimCopier } from "../pipeline/pipeline.ts";
import { dropDamage } from "../transforms/drop_damage.ts";
import { SectionCopier } from "../copy/section_copier.ts";
import { withWritableVersion } from "../transforms/writable_version.ts";
import { shareHeader, type Sharing } from "./shared_header.ts";
import { withSalvage } from "./with_salvage.ts";

/** What was saved, and what was not. */
export interface RepairReport extends EditReport {
  /** Byte ranges of the (decompressed) input, in order. Among many files, each has its `file`. */
  readonly leftOut: readonly (Gap & { readonly file?: string })[];
  /** Section headers and interface descriptions that had to be made up for those that were lost. */
  readonly standInCount: number;
}

/** Writes all that is whole to a new file. */
export function repair(
  input: EditInput,
  output: Output,
  options: Omit<EditOptions, "index"> = {},
): Promise<RepairReport> {
  options = editOptions("repair()", { inputs: [input], options }, EDIT_OPTIONS);
  return withSalvage(input, { ...options, output }, async ({ files, codec, archiveDamage = [] }) => {
    const salvage: Pick<Salvage, "walk"> = {
      async *walk() {
        for (const file of files) yield* file.walk();
      },
    };
    const sharing: Sharing = formatByName(output) === "pcapng" ? { format: "pcapng" } : await shareHeader(salvage);
    const writer = await openOutput(output, files, { ...options, format: sharing.format });
    const leftOut: Gap[] = archiveDamage.map(({ offset = 0, message }) => ({ offset, length: 0, reason: message }));
    let file: string | undefined;
    const leaveOut = (gap: Gap): number => leftOut.push({ ...file !== undefined && { file }, ...gap });
    let standInCount = 0;
    const whole = async function* (): AsyncGenerator<Piece[], void> {
      for (const [input, one] of files.entries()) {
        file = one.file;
        for await (const item of one.walk("copy")) {
          if ("gap" in item) leaveOut(item.gap);
          else if ("trailing" in item) {
            writer.warn({ ...item.trailing, message: (file ? `${file}: ` : "") + item.trailing.message });
          } else {
            if (item.madeUp) standInCount++;
            if (!item.run.section.pcap || item.run.packetCount > 0) yield [wholeRun(item.run, input)];
          }
        }
      }
    };
    const { packetCount } = await runEdit(writer, () => {
      if (sharing.format === "pcap") writer.beginPlainSection().putPcapHeader(sharing.header, { verbatim: true });
      else if (sharing.reason) {
        const message = `The output is pcapng, since the joined captures cannot share a pcap header: ${sharing.reason}`;
        writer.warn({ code: "NOT_COPIED", message });
      }
      return {
        source: whole(),
        transforms: [dropDamage(codec, leaveOut), eachHeader(withWritableVersion)],
        enter: ({ run }) =>
          run.section.pcap ? enterPcap(run.section, { writer, sharing, codec }) : enterPcapng(run, writer),
      };
    });
    return { packetCount, standInCount, leftOut };
  });
}

/** Begins a copy of the section that a run opens, with the header that the run has. */
function enterPcapng(run: Run, writer: RawWriter): BlockCopier {
  const { section } = run;
  const header = run.bytesOf(0);
  writer.copySection(
    sameBytes(header, section.header) ? section : new SectionContext({ ...section, header: copyOf(header) }),
  );
  return checkedCopier(writer, { withHeader: false });
}

/** The records of a pcap part go under the shared header, or else into a section of their own. */
function enterPcap(
  section: SectionContext,
  { writer, sharing, codec }: { writer: RawWriter; sharing: Sharing; codec: BlockCodec },
): BlockCopier {
  if (sharing.format === "pcap" && sharing.verbatim) return verbatimCopier(writer, { withHeader: false });
  const target = sharing.format === "pcap"
    ? writer.section!
    : writer.beginSection(plainSectionHeader(section.byteOrder));
  return new SectionCopier(section, target, { interfaces: "keep", codec, warn: writer.warn });
}
