/** Making new captures from old ones. Each loads its code on first use, so that a script starts quickly. */
import type {
  AnnotateOptions,
  AppendOptions,
  EditInput,
  EditOptions,
  EditReport,
  MergeOptions,
  RepairReport,
  SliceOptions,
  VerifyOptions,
  VerifyReport,
} from "@capseek/edit";
import type { SplitOptions, SplitReport } from "@capseek/edit/split";
import type { Output } from "@capseek/handlers/sink";
import { asNow, listAsNow } from "./as_now.ts";
import { EXTENSIONS } from "./extensions.ts";

/**
 * Copies a selection into a capture that stands alone, or converts between pcap and pcapng.
 *
 * @example Usage
 * ```ts
 * import { slice } from "capseek";
 *
 * console.log((await slice("huge.pcapng", "logs.pcap", { port: 48514 })).packetCount);
 * ```
 */
export async function slice(input: EditInput, output: Output, options?: SliceOptions): Promise<EditReport> {
  [input, options] = [listAsNow(input), asNow(options)];
  return (await import("@capseek/edit/slice")).slice(input, output, options, EXTENSIONS);
}

/**
 * Interleaves captures by time into one section. Each input keeps its own order, and of equal times the earlier input
 * comes first. A folder or a glob stands for the captures in it. Only a few files are open at once; where more
 * than that overlap in time, their packets pass through a temporary file.
 *
 * A selection picks the packets that it would in the inputs opened as one capture. Transforms see the merged order.
 *
 * @example Usage
 * ```ts
 * import { merge } from "capseek";
 *
 * console.log((await merge(["huge.pcapng", "testdata/loopback.pcapng"], "both.pcapng")).packetCount);
 * ```
 */
export async function merge(inputs: readonly EditInput[], output: Output, options?: MergeOptions): Promise<EditReport> {
  [inputs, options] = [listAsNow(inputs), asNow(options)];
  return (await import("@capseek/edit/merge")).merge(inputs, output, options, EXTENSIONS);
}

/**
 * Splits a selection into captures that each stand alone: by count, size, time, flow, conversation, interface or section. The parts
 * appear in the folder once all are complete, under names that sort in their order.
 *
 * @example Usage
 * ```ts
 * import { split } from "capseek";
 *
 * const { parts } = await split("huge.pcapng", "conversations", { by: "flow" });
 * for (const { path, packetCount } of parts) console.log(path, packetCount);
 * ```
 */
export async function split(input: EditInput, folder: string | URL, options: SplitOptions): Promise<SplitReport> {
  [input, options] = [listAsNow(input), asNow(options)];
  const { FlowNumbering } = await import("@capseek/flows/numbering");
  return (await import("@capseek/edit/split")).split(input, folder, options, {
    ...EXTENSIONS,
    flowNumbering: (deep) => new FlowNumbering(deep),
    conversations: async () => new (await import("@capseek/streams/numbering")).ConversationNumbering(),
  });
}

/**
 * Copies a pcapng capture with comments, keys or a capture target added. Every other byte stays as it is. Many files
 * become one, with the packets numbered through them all; of those, pcap is converted and a torn tail is left out.
 *
 * @example Usage
 * ```ts
 * import { annotate } from "capseek";
 *
 * await annotate("huge.pcapng", "noted.pcapng", { packetComments: { 3: ["first bad reply"] } });
 * ```
 */
export async function annotate(input: EditInput, output: Output, options: AnnotateOptions): Promise<void> {
  [input, options] = [listAsNow(input), asNow(options)];
  return (await import("@capseek/edit")).annotate(input, output, options);
}

/**
 * Appends captures to a target, which is created if it is missing: all of them, or on any failure none. They keep the
 * order given, and the captures in one folder or glob go by their earliest packets.
 *
 * @example Usage
 * ```ts
 * import { append } from "capseek";
 *
 * console.log((await append("week.pcapng", ["huge.pcapng"])).packetCount);
 * ```
 */
export async function append(
  target: Output,
  sources: readonly EditInput[],
  options: AppendOptions = {},
): Promise<EditReport> {
  [sources, options] = [listAsNow(sources), asNow(options)];
  return (await import("@capseek/edit")).append(target, sources, options);
}

/**
 * Checks every block, option and interface reference, going on after damage. It uses no index and writes none.
 * Of a folder, a glob or a list, it checks every file.
 *
 * @example Usage
 * ```ts
 * import { verify } from "capseek";
 *
 * for (const { offset, message } of (await verify("huge.pcapng")).findings) console.log(offset, message);
 * ```
 */
export async function verify(input: EditInput, options: VerifyOptions = {}): Promise<VerifyReport> {
  [input, options] = [listAsNow(input), asNow(options)];
  return (await import("@capseek/edit")).verify(input, options);
}

/**
 * Writes all that is whole to a new file. The input is never touched, and a good one is copied unchanged, but for
 * version 1.2 becoming 1.0. Captures that were joined with `cat` become one: pcapng, unless one pcap header suits all.
 * So do many files, in the order of their first packets.
 *
 * @example Usage
 * ```ts
 * import { repair } from "capseek";
 *
 * const cut = (await Deno.readFile("huge.pcapng")).subarray(0, 5000);
 * console.log((await repair(cut, "saved.pcapng")).leftOut);
 * ```
 */
export async function repair(
  input: EditInput,
  output: Output,
  options: Omit<EditOptions, "index"> = {},
): Promise<RepairReport> {
  [input, options] = [listAsNow(input), asNow(options)];
  return (await import("@capseek/edit")).repair(input, output, options);
}
