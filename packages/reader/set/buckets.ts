/** What reads objects and prefixes as members. */
export type Buckets = typeof import("../bucket/mod.ts");

/** Deno reads every module that an import names outright, even a dynamic one, so the name is resolved at run time. */
export function loadBuckets(): Promise<Buckets> {
  return import(import.meta.resolve("../bucket/mod.ts"));
}
