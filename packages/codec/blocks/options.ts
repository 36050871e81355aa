import { ByteReader } from "../bytes/byte_reader.ts";
import { ByteWriter } from "../bytes/byte_writer.ts";
import { type ByteOrder, concat, decodeText } from "../bytes/bytes.ts";
import { checkInteger, invalid, messageOf } from "../error.ts";
import { type OptionDefinition, type OptionTable, stringOption, writeEndOption } from "./option_definition.ts";

/**
 * The options that any block may have. Those ending in `NoCopy` must not be carried into an edited file.
 *
 * @internal
 */
export interface CommonOptions {
  comment: string;
  customText: { enterpriseNumber: number; text: string };
  customData: { enterpriseNumber: number; data: Uint8Array };
  customTextNoCopy: { enterpriseNumber: number; text: string };
  customDataNoCopy: { enterpriseNumber: number; data: Uint8Array };
}

/**
 * An option that is kept as bytes: its code is not defined for the block, or its value does not fit the definition.
 *
 * @internal
 */
export type RawOption =
  | { readonly name: "unknown"; readonly code: number; readonly value: Uint8Array }
  | { readonly name: "malformed"; readonly code: number; readonly value: Uint8Array; readonly problem: string };

/** One option of a block, tagged by `name`. `code` is set on options that were read and is not needed for writing. */
export type Option<Values = CommonOptions> =
  | {
    [Name in keyof (Values & CommonOptions)]: {
      readonly name: Name;
      readonly value: (Values & CommonOptions)[Name];
      readonly code?: number;
    };
  }[keyof (Values & CommonOptions)]
  | RawOption;

/**
 * An option of any block.
 *
 * @internal
 */
export interface AnyOption {
  readonly name: string;
  readonly value: unknown;
  readonly code?: number;
}

/**
 * The value of the first option with this name.
 *
 * @example Usage
 * ```ts
 * import { open, optionValue } from "capseek";
 *
 * await using capture = await open("huge.pcapng");
 * console.log(optionValue((await capture.nextSection())!.options, "application"));
 * ```
 */
export function optionValue<Item extends AnyOption, Name extends Item["name"]>(
  options: readonly Item[],
  name: Name,
): Extract<Item, { name: Name }>["value"] | undefined {
  return options.find((option) => option.name === name)?.value;
}

/** The text of every comment among the options, in order. */
export function commentsOf(options: readonly AnyOption[]): string[] {
  return options.filter((option) => option.name === "comment").map((option) => option.value as string);
}

function customText(code: number): OptionDefinition<CommonOptions["customText"]> {
  return {
    code,
    repeatable: true,
    decode: (reader) => ({ enterpriseNumber: reader.u32(), text: reader.text() }),
    encode: (value, writer) => writer.u32(value.enterpriseNumber).text(value.text),
  };
}

function customData(code: number): OptionDefinition<CommonOptions["customData"]> {
  return {
    code,
    repeatable: true,
    decode: (reader) => ({ enterpriseNumber: reader.u32(), data: reader.bytes() }),
    encode: (value, writer) => writer.u32(value.enterpriseNumber).bytes(value.data),
  };
}

const COMMON: OptionTable<CommonOptions> = {
  comment: stringOption(1, { repeatable: true }),
  customText: customText(2988),
  customData: customData(2989),
  customTextNoCopy: customText(19372),
  customDataNoCopy: customData(19373),
};

/** How the problem of an option starts when its length breaks the list, rather than just its own value. */
export const OVERRUN = "it runs past its block";

/** Where an option came from. Not enumerable, so an edited copy does not inherit it. */
const STORED = Symbol("stored option");

interface Stored {
  readonly bytes: Uint8Array;
  readonly byteOrder: ByteOrder;
  readonly blockType: number;
}

/** The value of an option that was read, as it is stored. */
export function storedBytesOf(option: AnyOption): Uint8Array | undefined {
  return (option as { [STORED]?: Stored })[STORED]?.bytes;
}

/** A comment of exactly these bytes, for editing one that may not be valid UTF-8. */
export function commentFromBytes(bytes: Uint8Array, blockType: number, byteOrder: ByteOrder): Option {
  const stored: Stored = { bytes, byteOrder, blockType };
  return Object.defineProperty({ name: "comment" as const, value: decodeText(bytes) }, STORED, { value: stored });
}

/** Decodes and encodes the option list of one block type. */
export class OptionCodec {
  readonly #blockType: number;
  readonly #byName: Map<string, OptionDefinition<unknown>>;
  readonly #names: Map<number, string>;

  constructor(blockType: number, table: object = {}) {
    this.#blockType = blockType;
    this.#byName = new Map(Object.entries<OptionDefinition<unknown>>({ ...COMMON, ...table }));
    this.#names = new Map([...this.#byName].map(([name, { code }]) => [code, name]));
  }

  /** Reads options up to the end marker or the end of the block. Never throws: bad ones come out as malformed. */
  decode(reader: ByteReader, state: unknown): AnyOption[] {
    const options: AnyOption[] = [];
    while (reader.remaining >= 4) {
      const code = reader.u16();
      const length = reader.u16();
      if (code === 0) break;
      const bytes = reader.bytes(Math.min(length, reader.remaining));
      reader.align();
      const option = bytes.length < length
        ? malformed(code, bytes, `${OVERRUN}: it states ${length} bytes and the block has ${bytes.length} left`)
        : this.#decodeOne(code, bytes, reader.byteOrder, state);
      const stored: Stored = { bytes, byteOrder: reader.byteOrder, blockType: this.#blockType };
      options.push(Object.defineProperty(option, STORED, { value: stored }));
    }
    return options;
  }

  /** Writes the options and their end marker. Options that were read from this block type keep their bytes. */
  encode(options: readonly AnyOption[], writer: ByteWriter, state: unknown): void {
    const seen = new Set<string>();
    for (const option of options) {
      const definition = this.#byName.get(option.name);
      const stored = (option as { [STORED]?: Stored })[STORED];
      try {
        const bytes = stored?.blockType === this.#blockType
          ? this.#keep(option, stored, writer.byteOrder, state)
          : this.#encodeNew(option, writer.byteOrder, state, seen);
        if (bytes.length > 0xffff) throw invalid(`it is ${bytes.length} bytes long and the limit is 65535`);
        writer.u16(definition?.code ?? option.code!).u16(bytes.length).bytes(bytes).align();
      } catch (error) {
        throw invalid(`Cannot write option "${option.name}": ${messageOf(error)}`);
      }
      seen.add(option.name);
    }
    if (options.length > 0) writeEndOption(writer);
  }

  /** Whether the block type allows this option only once. */
  isSingle(name: string): boolean {
    const definition = this.#byName.get(name);
    return definition !== undefined && !definition.repeatable;
  }

  #decodeOne(code: number, bytes: Uint8Array, byteOrder: ByteOrder, state: unknown): AnyOption {
    const name = this.#names.get(code);
    if (name === undefined) return { name: "unknown", code, value: bytes };
    const reader = new ByteReader(bytes, byteOrder);
    try {
      const value = this.#byName.get(name)!.decode(reader, state);
      if (reader.remaining === 0) return { name, code, value };
      return malformed(code, bytes, `${name} has ${bytes.length} bytes, not ${bytes.length - reader.remaining}`);
    } catch (error) {
      return malformed(code, bytes, `${name}: ${messageOf(error)}`);
    }
  }

  /** Text keeps its bytes across a change of byte order, since it may not be valid UTF-8. */
  #keep(option: AnyOption, stored: Stored, byteOrder: ByteOrder, state: unknown): Uint8Array {
    const definition = this.#byName.get(option.name);
    if (!definition || stored.byteOrder === byteOrder) return stored.bytes;
    if (option.name.startsWith("customText")) {
      return concat([Uint8Array.from(stored.bytes.subarray(0, 4)).reverse(), stored.bytes.subarray(4)]);
    }
    const [before, after] = [stored.byteOrder, byteOrder].map((order) => encodeValue(definition, option, order, state));
    return before!.every((byte, at) => byte === after![at]) ? stored.bytes : after!;
  }

  #encodeNew(option: AnyOption, byteOrder: ByteOrder, state: unknown, seen: Set<string>): Uint8Array {
    if (option.name === "unknown") {
      const defined = this.#names.get(checkInteger("an option code", option.code!, 1, 0xffff));
      if (defined) throw invalid(`code ${option.code} belongs to "${defined}" in this block; use that name`);
      return new ByteWriter(byteOrder).bytes(option.value as Uint8Array).finish();
    }
    const definition = this.#byName.get(option.name);
    if (!definition) throw invalid("this block type has no such option");
    if (!definition.repeatable && seen.has(option.name)) throw invalid("a block may have it only once");
    return encodeValue(definition, option, byteOrder, state);
  }
}

function encodeValue(definition: OptionDefinition<unknown>, option: AnyOption, order: ByteOrder, state: unknown) {
  const writer = new ByteWriter(order);
  definition.encode(option.value, writer, state);
  return writer.finish();
}

function malformed(code: number, value: Uint8Array, problem: string): RawOption {
  return { name: "malformed", code, value, problem };
}
