import { invalid } from "@capseek/codec";
import type { Sink } from "./sink.ts";

/** Sees an output before anything in it is changed, and may throw. */
export type OutputCheck = (output: Pick<Sink, "name" | "fileId" | "setAside">) => void;

/** A check that refuses an output which is one of the inputs, under whatever name. */
export function notAnInput(inputs: readonly { reads(fileId: unknown): boolean }[], action = "overwrite"): OutputCheck {
  return ({ name, fileId }) => {
    if (fileId === undefined || !inputs.some((input) => input.reads(fileId))) return;
    throw invalid(`Cannot ${action} ${name}: it is itself an input (the same file)`);
  };
}
