import { formatAddress, parseAddress } from "../bytes/address.ts";
import type { ByteReader } from "../bytes/byte_reader.ts";
import type { ByteWriter } from "../bytes/byte_writer.ts";

/** How one option code of one block type is read and written. */
export interface OptionDefinition<Value, State = unknown> {
  /** The option code, which is unique within its block type. */
  readonly code: number;
  /** Whether a block may hold the option more than once. */
  readonly repeatable?: boolean;
  /** Must read the whole value. Throwing, or leaving bytes unread, marks the option as malformed. */
  decode(reader: ByteReader, state: State): Value;
  /** Writes the value, without padding. Throwing refuses the block. */
  encode(value: Value, writer: ByteWriter, state: State): void;
}

/**
 * The options of a block type, by name.
 *
 * @internal
 */
export type OptionTable<Values, State = unknown> = {
  readonly [Name in keyof Values]: OptionDefinition<Values[Name], State>;
};

/**
 * Settings that every option helper takes.
 *
 * @internal
 */
export interface OptionSettings {
  readonly repeatable?: boolean;
}

/**
 * Defines an option that holds UTF-8 text.
 *
 * @example Usage
 * ```ts
 * import { definePlugin, encodeBlock, stringOption } from "capseek/codec";
 *
 * const plugins = [definePlugin({
 *   type: 0x8000_0100,
 *   kind: "note",
 *   options: { value: stringOption(2) },
 *   decode: () => ({}),
 *   encode() {},
 * })];
 * console.log(encodeBlock({ kind: "note", options: [{ name: "value", value: "rack 4" }] }, { plugins }));
 * ```
 */
export function stringOption(code: number, settings?: OptionSettings): OptionDefinition<string> {
  return { code, ...settings, decode: (reader) => reader.text(), encode: (value, writer) => writer.text(value) };
}

/**
 * Defines an option that holds an unsigned 32-bit number.
 *
 * @example Usage
 * ```ts
 * import { definePlugin, encodeBlock, u32Option } from "capseek/codec";
 *
 * const plugins = [definePlugin({
 *   type: 0x8000_0100,
 *   kind: "note",
 *   options: { value: u32Option(2) },
 *   decode: () => ({}),
 *   encode() {},
 * })];
 * console.log(encodeBlock({ kind: "note", options: [{ name: "value", value: 7 }] }, { plugins }));
 * ```
 */
export function u32Option(code: number, settings?: OptionSettings): OptionDefinition<number> {
  return { code, ...settings, decode: (reader) => reader.u32(), encode: (value, writer) => writer.u32(value) };
}

/**
 * Defines an option that holds an unsigned 64-bit number.
 *
 * @example Usage
 * ```ts
 * import { definePlugin, encodeBlock, u64Option } from "capseek/codec";
 *
 * const plugins = [definePlugin({
 *   type: 0x8000_0100,
 *   kind: "note",
 *   options: { value: u64Option(2) },
 *   decode: () => ({}),
 *   encode() {},
 * })];
 * console.log(encodeBlock({ kind: "note", options: [{ name: "value", value: 2n ** 40n }] }, { plugins }));
 * ```
 */
export function u64Option(code: number, settings?: OptionSettings): OptionDefinition<bigint> {
  return { code, ...settings, decode: (reader) => reader.u64(), encode: (value, writer) => writer.u64(value) };
}

/**
 * Defines an option that holds bytes, the same in either byte order.
 *
 * @example Usage
 * ```ts
 * import { definePlugin, encodeBlock, rawOption } from "capseek/codec";
 *
 * const plugins = [definePlugin({
 *   type: 0x8000_0100,
 *   kind: "note",
 *   options: { value: rawOption(2) },
 *   decode: () => ({}),
 *   encode() {},
 * })];
 * console.log(encodeBlock({ kind: "note", options: [{ name: "value", value: Uint8Array.of(1, 2) }] }, { plugins }));
 * ```
 */
export function rawOption(code: number, settings?: OptionSettings): OptionDefinition<Uint8Array> {
  return { code, ...settings, decode: (reader) => reader.bytes(), encode: (value, writer) => writer.bytes(value) };
}

/**
 * Writes the end marker of an option or record list. The codec adds the one after a block's options by itself.
 *
 * @example Usage
 * ```ts
 * import { definePlugin, encodeBlock, writeEndOption } from "capseek/codec";
 *
 * const list = definePlugin({
 *   type: 0x8000_0100,
 *   kind: "emptyList",
 *   decode: (body) => (body.u32(), {}),
 *   encode: (_, body) => writeEndOption(body),
 * });
 * console.log(encodeBlock({ kind: "emptyList" }, { plugins: [list] }).length); // 16
 * ```
 */
export function writeEndOption(writer: ByteWriter): void {
  writer.u16(0).u16(0);
}

/** Defines an option that holds an address of `length` bytes. */
export function addressOption(code: number, length: number): OptionDefinition<string> {
  return {
    code,
    decode: (reader) => formatAddress(reader.bytes(length)),
    encode: (value, writer) => writer.bytes(parseAddress(value, length)),
  };
}
