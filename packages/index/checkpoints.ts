import type { Checkpoint, Checkpoints } from "@capseek/handlers";
import type { Lookup } from "./lookup.ts";
import { withPages } from "./storage/page_storage.ts";
import type { Table } from "./storage/schema.ts";
import { BadIndex } from "./storage/store.ts";

/** Where a compressed capture can be entered. The table is made when it is first written. */
export const CHECKPOINTS: Table<Checkpoint> = {
  name: "checkpoints",
  columns: {
    offset: "INTEGER",
    length: "INTEGER",
    kind: "INTEGER",
    storedOffset: "INTEGER",
    storedEnd: "INTEGER",
    bits: "INTEGER",
    pageSums: "BLOB",
    window: "BLOB",
  },
};

/** An index's checkpoints, if it has any. One that cannot be read is done without, and `onBad` hears of it. */
export function checkpointsIn({ store, state }: Lookup, onBad: (error: BadIndex) => void): Checkpoints | undefined {
  const { compressedPass: pass, fingerprint: identity } = state;
  if (!pass?.enterable || !identity) return undefined;
  return {
    identity,
    pass,
    async at(offset) {
      try {
        return await withPages(() => store.floor(CHECKPOINTS, offset));
      } catch (error) {
        if (!(error instanceof BadIndex)) throw error;
        onBad(error);
        return undefined;
      }
    },
  };
}
