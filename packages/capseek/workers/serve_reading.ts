import { serve } from "@capseek/parallel";
import type { Extensions } from "@capseek/reader";
import { taskHandlersWith } from "@capseek/reader/threads";
import { EXTENSIONS } from "../extensions.ts";

/** The whole life of a thread that reads captures. */
export function serveReading(own: Partial<Extensions> = {}): Promise<void> {
  return serve(taskHandlersWith({ ...EXTENSIONS, ...own }));
}
