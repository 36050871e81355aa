/** What the thread runs that indexes a ring while it is recorded. */
import { serveInBackground } from "@capseek/parallel/background";
import type { IndexFeatures } from "../indexing.ts";
import { watchFolder } from "../watch.ts";

/** When the recording ends, indexing gets so long to finish. */
const LAST_PASS_MS = 10_000;

await serveInBackground<IndexFeatures & { folder: string }>(({ folder, ...features }, options) =>
  watchFolder(folder, features, { ...options, jobs: 1, lastPassMs: LAST_PASS_MS })
);
