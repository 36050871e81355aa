import { custom, customNoCopy } from "./types/custom.ts";
import { decryptionSecrets } from "./types/decryption_secrets.ts";
import { enhancedPacket } from "./types/enhanced_packet.ts";
import { interfaceDescription } from "./types/interface_description.ts";
import { interfaceStatistics } from "./types/interface_statistics.ts";
import { journalExport } from "./types/journal_export.ts";
import { nameResolution } from "./types/name_resolution.ts";
import { obsoletePacket } from "./types/obsolete_packet.ts";
import { sectionHeader } from "./types/section_header.ts";
import { simplePacket } from "./types/simple_packet.ts";
import { ByteReader } from "../bytes/byte_reader.ts";
import { ByteWriter } from "../bytes/byte_writer.ts";
import { type ByteOrder, viewOf } from "../bytes/bytes.ts";
import { CaptureError, checkInteger, invalid, messageOf } from "../error.ts";
import { type AnyOption, OptionCodec } from "./options.ts";
import type { BlockPlugin, DecodedOf, InitOf, PluginContext } from "./plugin.ts";

/**
 * The plugins of the block types that the specification defines.
 *
 * @internal
 */
export type BuiltInPlugin =
  | typeof sectionHeader
  | typeof interfaceDescription
  | typeof enhancedPacket
  | typeof simplePacket
  | typeof obsoletePacket
  | typeof nameResolution
  | typeof interfaceStatistics
  | typeof decryptionSecrets
  | typeof journalExport
  | typeof custom
  | typeof customNoCopy;

const BUILT_IN: readonly BlockPlugin[] = [
  enhancedPacket,
  sectionHeader,
  interfaceDescription,
  simplePacket,
  obsoletePacket,
  nameResolution,
  interfaceStatistics,
  decryptionSecrets,
  journalExport,
  custom,
  customNoCopy,
];

/** A block that is kept as bytes: no plugin knows its type, or its plugin could not decode it. */
export interface UnknownBlock {
  readonly kind: "unknown";
  readonly type: number;
  /** Everything between the two length fields. */
  readonly data: Uint8Array;
  readonly options: readonly never[];
  /** Why the plugin failed, if there was one. */
  readonly problem?: string;
}

/**
 * A decoded block, tagged by `kind`.
 *
 * @internal
 */
export type DecodedBlock<Plugin = never> = DecodedOf<BuiltInPlugin | Plugin> | UnknownBlock;

/** A decoded built-in block of one kind. */
export type Decoded<Kind extends DecodedBlock["kind"]> = Extract<DecodedBlock, { kind: Kind }>;

/** A block to write, tagged by `kind`. */
export type NewBlock<Plugin = never> =
  | InitOf<BuiltInPlugin | Plugin>
  | { readonly kind: "unknown"; readonly type: number; readonly data: Uint8Array; readonly options?: readonly never[] };

/** A block of any plugin, for code that does not depend on its fields. */
export interface AnyBlock {
  readonly kind: string;
  readonly options?: readonly AnyOption[];
}

/** Decodes and encodes whole pcapng blocks with one file's plugins, and holds their state. */
export class BlockCodec {
  readonly #plugins: readonly BlockPlugin[];
  readonly #active = new Map<BlockPlugin, { state: unknown; options: OptionCodec }>();

  constructor(plugins: readonly BlockPlugin[] = []) {
    this.#plugins = [...plugins, ...BUILT_IN];
    for (const plugin of plugins) {
      checkInteger("a plugin's block type", plugin.type, 1, 0xffffffff);
      if (plugin.kind === "unknown" || this.#plugins.filter((other) => other.kind === plugin.kind).length > 1) {
        throw invalid(`Cannot use a plugin of kind "${plugin.kind}": that kind is taken`);
      }
    }
  }

  /** Decodes a block whose framing has been checked. A body that its plugin rejects comes out as unknown. */
  decode(bytes: Uint8Array, byteOrder: ByteOrder, snapLength = 0): DecodedBlock {
    const type = viewOf(bytes).getUint32(0, byteOrder === "little");
    const data = bytes.subarray(8, -4);
    try {
      const plugin = this.#plugins.find((candidate) =>
        candidate.type === type && (candidate.accepts?.(new ByteReader(data, byteOrder)) ?? true)
      );
      if (!plugin) return { kind: "unknown", type, data, options: [] };
      const { state, options: codec } = this.#activate(plugin);
      const body = new ByteReader(data, byteOrder);
      const fields = plugin.decode(body, { state, snapLength });
      if (!BUILT_IN.includes(plugin)) checkFieldNames(plugin, fields);
      body.align();
      const options = plugin.options === false ? [] : codec.decode(body, state);
      return Object.assign({ kind: plugin.kind, type }, fields, { options }) as AnyBlock as DecodedBlock;
    } catch (error) {
      if (error instanceof ReservedField) throw error;
      return { kind: "unknown", type, data, options: [], problem: messageOf(error) };
    }
  }

  /** Encodes a block, or throws if any field or option is invalid. */
  encode(block: AnyBlock, byteOrder: ByteOrder, snapLength = 0): Uint8Array {
    const writer = new ByteWriter(byteOrder);
    try {
      if (block.kind === "unknown") encodeUnknown(block as UnknownBlock, writer);
      else this.#encodeKnown(block, writer, snapLength);
    } catch (cause) {
      if (cause instanceof CaptureError) throw cause;
      throw new CaptureError("INVALID_ARGUMENT", `Cannot write a ${block.kind} block: ${messageOf(cause)}`, { cause });
    }
    const bytes = writer.u32(writer.length + 4).finish();
    viewOf(bytes).setUint32(4, bytes.length, byteOrder === "little");
    return bytes;
  }

  /** The names of options that the block has more than once, although its type allows only one. */
  repeatedOptions(block: AnyBlock): string[] {
    const plugin = this.#plugins.find((candidate) => candidate.kind === block.kind);
    if (!plugin || (block.options?.length ?? 0) < 2) return [];
    const { options } = this.#activate(plugin);
    const seen = new Set<string>();
    const repeated = new Set<string>();
    for (const { name } of block.options!) if (options.isSingle(name)) (seen.has(name) ? repeated : seen).add(name);
    return [...repeated];
  }

  /** Releases the state of every plugin that was set up. */
  release(): void {
    const active = [...this.#active];
    this.#active.clear();
    for (const [plugin, { state }] of active) plugin.release?.(state);
  }

  #encodeKnown(block: AnyBlock, writer: ByteWriter, snapLength: number): void {
    const plugin = this.#plugins.find((candidate) => candidate.kind === block.kind);
    if (!plugin) throw invalid(`Cannot write a block of kind "${block.kind}": no plugin has that kind`);
    const { state, options: codec } = this.#activate(plugin);
    const context: PluginContext = { state, snapLength };
    const options = block.options ?? [];
    if (plugin.options === false && options.length > 0) {
      throw invalid(`Cannot write options in a ${block.kind} block: it has no place for them`);
    }
    for (const option of options) plugin.validateOption?.(option, context);
    plugin.encode(block, writer.u32(plugin.type).u32(0), context);
    codec.encode(options, writer.align(), state);
  }

  #activate(plugin: BlockPlugin): { state: unknown; options: OptionCodec } {
    let active = this.#active.get(plugin);
    if (!active) {
      active = { state: plugin.setUp?.(), options: new OptionCodec(plugin.type, plugin.options || {}) };
      this.#active.set(plugin, active);
    }
    return active;
  }
}

/** Every block that is read has these, and they would take the place of a plugin's fields of the same names. */
// deno-fmt-ignore
const RESERVED_FIELDS = [
  "kind", "type", "options", "number", "section", "offset", "length", "byteOrder", "bytes", "packet", "toJSON",
];

/** A fault of the plugin rather than of the block, which must not be taken for damage. */
class ReservedField extends CaptureError {}

function checkFieldNames(plugin: BlockPlugin, fields: object | undefined): void {
  const harmless: Record<string, unknown> = { kind: plugin.kind, type: plugin.type };
  const [name] = Object.entries(fields ?? {})
    .find(([name, value]) => RESERVED_FIELDS.includes(name) && value !== harmless[name]) ?? [];
  if (name === undefined) return;
  const message =
    `Cannot use the plugin "${plugin.kind}": every block has a field "${name}" already; rename the plugin's`;
  throw new ReservedField("INVALID_ARGUMENT", message);
}

function encodeUnknown(block: UnknownBlock, writer: ByteWriter): void {
  if (block.options?.length) throw invalid("Cannot write options in an unknown block: put them in its data");
  writer.u32(checkInteger("a block type", block.type, 1, 0xffffffff)).u32(0).bytes(block.data).align();
}

/** The codec of the built-in blocks alone. They hold no state, so every file can share it. */
export const builtInCodec: BlockCodec = new BlockCodec();

/** A version 1.0 Section Header Block of unknown length, with these options. */
export function plainSectionHeader(byteOrder: ByteOrder, options: readonly AnyOption[] = []): Uint8Array {
  const header = { kind: "sectionHeader", majorVersion: 1, minorVersion: 0, sectionLength: -1n, options };
  return builtInCodec.encode(header, byteOrder);
}
