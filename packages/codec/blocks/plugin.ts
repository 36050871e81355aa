import type { ByteReader } from "../bytes/byte_reader.ts";
import type { ByteWriter } from "../bytes/byte_writer.ts";
import type { OptionTable } from "./option_definition.ts";
import type { AnyOption, CommonOptions, Option } from "./options.ts";

/** What a plugin is told besides the block itself. */
export interface PluginContext<State = unknown> {
  /** What `setUp` returned for this file. */
  readonly state: State;
  /** The snap length of the section's first interface; 0 for no limit. */
  readonly snapLength: number;
}

/** Reads and writes one block type. The built-in blocks are plugins too. */
export interface BlockPlugin<
  Kind extends string = string,
  Fields = object,
  Values = Record<never, never>,
  State = unknown,
> {
  /** The block type number. */
  readonly type: number;
  /** The tag that decoded blocks carry in `kind`. */
  readonly kind: Kind;
  /** The block's own options; comments and custom options are always there. `false` if it can have none at all. */
  readonly options?: OptionTable<Values, State> | false;
  /** Takes only some blocks of the type, such as Custom Blocks of one enterprise number. */
  accepts?(body: ByteReader): boolean;
  /** Called once for each open file, before its first block of this type. */
  setUp?(): State;
  /** Called when that file is closed. */
  release?(state: State): void;
  /** Reads the block's fields into a new record, which is then frozen. The options start where it stops. */
  decode(body: ByteReader, context: PluginContext<State>): Fields;
  /** Writes the block's fields. Padding and options are added afterwards. */
  encode(fields: Fields, body: ByteWriter, context: PluginContext<State>): void;
  /** Called for each option before a block is written. Throwing refuses the block. */
  validateOption?(option: AnyOption, context: PluginContext<State>): void;
}

/**
 * Returns the plugin, with its kind, fields and options inferred so that its blocks come out typed.
 *
 * @example Usage
 * ```ts
 * import { definePlugin, encodeBlock } from "capseek/codec";
 *
 * const alarm = definePlugin({
 *   type: 0x8000_0100,
 *   kind: "alarm",
 *   decode: (body) => ({ level: body.u16() }),
 *   encode: ({ level }, body) => body.u16(level),
 * });
 * console.log(encodeBlock({ kind: "alarm", level: 3 }, { plugins: [alarm] }).length); // 16
 * ```
 */
export function definePlugin<const Kind extends string, Fields, Values = Record<never, never>, State = unknown>(
  plugin: BlockPlugin<Kind, Fields, Values, State>,
): BlockPlugin<Kind, Fields, Values, State> {
  return plugin;
}

/** A block as it is written: its kind, its fields and any options. */
export type BlockInit<Kind extends string, Fields, Values = CommonOptions> =
  & { readonly kind: Kind; readonly options?: readonly Option<Values>[] }
  & Readonly<Fields>;

/**
 * The blocks that a plugin, or a union of plugins, writes.
 *
 * @internal
 */
export type InitOf<Plugin> = Plugin extends BlockPlugin<infer Kind, infer Fields, infer Values, infer _State>
  ? BlockInit<Kind, Fields, Values>
  : never;

/** The blocks that a plugin, or a union of plugins, decodes. */
export type DecodedOf<Plugin> = Plugin extends BlockPlugin<infer Kind, infer Fields, infer Values, infer _State>
  ? { readonly kind: Kind; readonly type: number; readonly options: readonly Option<Values>[] } & Readonly<Fields>
  : never;
