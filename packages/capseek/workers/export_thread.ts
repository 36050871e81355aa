/** What a worker thread of an export runs. The other workers need not load Parquet, so it has an entry of its own. */
import { batchEncoder, exportPart, type PartTask } from "@capseek/export";
import { serve } from "@capseek/parallel";
import { EXTENSIONS } from "../extensions.ts";

await serve({
  part: (task: PartTask, signal) => exportPart(task, { extensions: EXTENSIONS, signal }),
  batch: batchEncoder(),
});
