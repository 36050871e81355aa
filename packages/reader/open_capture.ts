import type { BlockPlugin } from "@capseek/codec";
import { type Input, openSource } from "@capseek/handlers";
import { type Capture, OpenCapture } from "./capture.ts";
import { Engine, type ReadOptions } from "./engine.ts";
import type { MatcherFactory } from "./selection.ts";

/** Opens a capture for reading. */
export async function openCapture<Plugin extends BlockPlugin = never>(
  input: Input,
  options: ReadOptions<Plugin> = {},
  matchers?: MatcherFactory,
): Promise<Capture<Plugin>> {
  return new OpenCapture<Plugin>(await Engine.open(await openSource(input, options), options, matchers));
}
