import { copyOf, type SectionContext } from "@capseek/codec";
import { openReader, type Reader } from "@capseek/reader";
import { RawWriter } from "@capseek/writer";
import { type LayoutOptions, sectionLayout } from "../copy/section_layout.ts";
import type { CopyOptions, EditReport } from "../options.ts";
import { selected } from "../sources/selected.ts";
import type { Transforms } from "../transforms/transforms.ts";
import type { PcapProfile } from "./pcap_profile.ts";
import type { Piece } from "./piece.ts";
import { runEdit } from "./pipeline.ts";

interface Options extends Pick<CopyOptions, "limits" | "plugins" | "signal">, Pick<LayoutOptions, "sort"> {
  readonly transforms: Transforms;
  readonly fromStream: boolean;
  /** Is asked before anything is written. */
  profile(): Promise<PcapProfile | undefined>;
  /** Writes one section of pcapng, and closes or aborts the writer. */
  write(inner: RawWriter): Promise<unknown>;
}

/**
 * Passes what another edit writes through transforms, as it comes. They see the blocks in their final order, even those
 * which that edit writes without making pieces of them.
 */
export async function transformWritten(writer: RawWriter, options: Options): Promise<EditReport> {
  const { limits, plugins, signal, sort, transforms, fromStream } = options;
  let pipe: TransformStreamDefaultController<Uint8Array>;
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({ start: (given) => pipe = given });
  const into = writable.getWriter();
  let written: Promise<{ error: unknown } | undefined> | undefined;
  let reader: Reader | undefined;
  let first: SectionContext | undefined;
  const throwIfFailed = async (): Promise<void> => {
    const failure = await written;
    if (failure) throw failure.error;
  };
  async function* source(from: Reader): AsyncGenerator<Piece[], void> {
    yield* selected(from, {}, { lateContext: true, onSection: (section) => first ??= section });
    await throwIfFailed();
  }
  try {
    const report = await runEdit(writer, async () => {
      const profile = await options.profile();
      const sink = { write: (bytes: Uint8Array) => into.write(copyOf(bytes)).then(() => bytes.length) };
      const inner = await RawWriter.open(sink, "w", {
        format: "pcapng",
        limits,
        // Secrets may yet be stripped. If they are not, they are warned of as they reach the output.
        onWarning: (warning) => warning.code === "SECRETS" || writer.warn(warning),
      });
      written = options.write(inner).then(() => undefined, (error) => ({ error }))
        .finally(() => {
          // This is not awaited, since closing waits for the reader, which may have stopped.
          into.close().catch(() => {});
        });
      reader = await openReader(readable, { limits, plugins, signal }).catch(async (error) => {
        pipe.error(error);
        await throwIfFailed();
        throw error;
      });
      const begin = sectionLayout(writer, { codec: reader.context.codec, sort });
      return {
        source: source(reader),
        transforms: transforms.steps,
        enter: ({ run }) => begin(run.section),
        profile,
        fromStream,
        finish() {
          if (!first) return;
          const section = transforms.sectionOf(first);
          if (!writer.section) begin(section);
          if (section.interfaces.count > 0) profile?.start(writer.section!, section, 0);
        },
      };
    });
    return { ...report, ...transforms.report() };
  } finally {
    pipe!.error(new Error("The output has been closed"));
    await reader?.close();
    // A stream may keep the other edit waiting for ever; that ends when the inputs are closed.
    if (!fromStream) await written;
  }
}
