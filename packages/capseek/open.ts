import type { BlockPlugin } from "@capseek/codec";
import type { Input } from "@capseek/handlers";
import { type Capture, openCapture, type ReadOptions } from "@capseek/reader";

/** Opens a capture for reading. */
export function open<Plugin extends BlockPlugin = never>(
  input: Input,
  options?: ReadOptions<Plugin>,
): Promise<Capture<Plugin>> {
  return openCapture(input, options);
}
