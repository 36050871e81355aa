import type { EditInput } from "@capseek/edit";
import { split as splitWith, type SplitOptions, type SplitReport } from "@capseek/edit/split";
import { FlowNumbering } from "@capseek/flows/numbering";
import { EXTENSIONS } from "./extensions.ts";

export { bytesOf } from "@capseek/edit/split";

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
export function split(input: EditInput, folder: string | URL, options: SplitOptions): Promise<SplitReport> {
  return splitWith(input, folder, options, {
    ...EXTENSIONS,
    flowNumbering: (deep) => new FlowNumbering(deep),
    conversations: async () => new (await import("@capseek/streams/numbering")).ConversationNumbering(),
  });
}
