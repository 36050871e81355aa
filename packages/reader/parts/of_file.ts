import { damageOf } from "@capseek/index";
import { PartStore } from "@capseek/index/parts";
import type { IndexedFile } from "../file/indexed_file.ts";
import { compressionDamageOf } from "../file/file_runs.ts";
import type { PartOptions, PartSource } from "./part_source.ts";

/** One file keeps its tables in its index, which is cleared whenever the file has changed other than by growing. */
export async function partsOfFile(
  { runs, index }: IndexedFile,
  { signal }: PartOptions,
): Promise<PartSource | undefined> {
  const { store, state } = await index.ask((lookup) => lookup, { action: "keep its tables", signal });
  // Damage is reported by reading up to it.
  const isRefused = damageOf(state.stop) && !runs.context.options.allowDamage;
  if (store.storage.remote || isRefused || compressionDamageOf(state.compressedPass) !== undefined) return undefined;
  runs.reportEnd(state.stop);
  const { blockCount, packetCount, earliestNs, generation } = state;
  const mark = { name: "", identity: { size: 0, stamp: "", file: "" }, sample: generation, earliestNs };
  const file = { mark, blocksBefore: 0, packetsBefore: 0, blockCount, packetCount };
  return { store: new PartStore(store), files: packetCount > 0 ? [file] : [] };
}
