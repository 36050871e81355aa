import type { OptionNames } from "@capseek/codec";
import type { TransformContext, TransformOptions, Transforms } from "./transforms/transforms.ts";

/** The names of the transforms. */
export const TRANSFORM_OPTIONS: OptionNames<TransformOptions> = {
  transform: true,
  sort: true,
  dedupe: true,
  dedupeWindow: true,
  dedupeIgnoreBytes: true,
  snapLength: true,
  shift: true,
  strip: true,
  anonymize: true,
  keepPayload: true,
};

const NONE: Transforms = {
  steps: [],
  shared: { options: {}, counters: [] },
  sectionOf: (section) => section,
  report: () => ({}),
};

/** Checks the options and makes the transforms. An edit that has none does not load them. */
export async function transformsOf(options: TransformOptions, context: TransformContext): Promise<Transforms> {
  const names = Object.keys(TRANSFORM_OPTIONS) as (keyof TransformOptions)[];
  if (names.every((name) => options[name] === undefined || options[name] === false)) return NONE;
  const { buildTransforms } = await import("./transforms/build.ts");
  return await buildTransforms(options, context);
}
