import { BlockType, type ByteOrder, copyOf, type Run, secretsTypeOf } from "@capseek/codec";
import { type Reader, type Selection, selectsBeyond } from "@capseek/reader";
import type { RawSection } from "@capseek/writer";
import type { TransformOptions } from "../transforms/transforms.ts";
import { adaptBlock, warnOfSecrets } from "./adapt_block.ts";
import type { CopyRules } from "./copy_rules.ts";
import { warnOfSecretsInPcap } from "./to_pcap.ts";

/**
 * The decryption secrets of a whole input. Wireshark applies a key to every later packet, in any section, so an output
 * that has only some of the packets needs all the keys, once, ahead of them.
 */
export class Secrets {
  /** How many bytes they take. */
  length = 0;
  readonly #blocks: { bytes: Uint8Array; from: ByteOrder }[] = [];
  readonly #seen = new Set<string>();
  readonly #rules: Pick<CopyRules, "codec" | "warn">;
  #written = 0;
  #postponed: (() => Promise<void>) | undefined;

  private constructor(rules: Pick<CopyRules, "codec" | "warn">) {
    this.#rules = rules;
  }

  /**
   * Reads them ahead, unless the input is a stream, or has no index and will be read through for `query`: then a key that
   * comes late stays late. Gives `undefined` if they are to be stripped.
   */
  static async of(
    reader: Reader,
    { strip, anonymize, signal, warn }: Pick<TransformOptions, "strip" | "anonymize"> & Pick<CopyRules, "warn"> & {
      signal?: AbortSignal;
    },
    query?: Selection & { limit?: number },
  ): Promise<Secrets | undefined> {
    if (anonymize !== undefined || /secrets|payload/.test(String(strip))) return undefined;
    const secrets = new Secrets({ codec: reader.context.codec, warn });
    const readsAll = query && query.limit === undefined && !selectsBeyond(query, "filter", "contains", "host", "port");
    const readAhead = async (): Promise<void> => {
      if (reader.seekable && !(readsAll && await reader.isLargeWithoutIndex?.())) await secrets.read(reader, signal);
    };
    // Finding them takes an index, which a worker on the queue builds once the selection begins.
    if (query && reader.context.options.queue !== undefined) secrets.#postponed = readAhead;
    else await readAhead();
    return secrets;
  }

  get count(): number {
    return this.#blocks.length;
  }

  /** Notes all those of a seekable input. */
  async read(reader: Reader, signal: AbortSignal | undefined): Promise<void> {
    for await (const { bytes, byteOrder } of reader.secrets?.(signal) ?? []) this.#add(bytes, byteOrder);
  }

  /** Notes those among some blocks of a run. */
  async see(run: Run, others: readonly number[]): Promise<void> {
    await this.#postponed?.();
    this.#postponed = undefined;
    for (const index of others) {
      if (run.typeOf(index) === BlockType.DECRYPTION_SECRETS) this.#add(run.bytesOf(index), run.section.byteOrder);
    }
  }

  /** The blocks from one on, for a section of this byte order. */
  from(first: number, to: ByteOrder): Uint8Array[] {
    return this.#blocks.slice(first).map(({ bytes, from }) => {
      warnOfSecrets(this.#rules.warn, secretsTypeOf(bytes, from === "little"));
      return adaptBlock(bytes, { ...this.#rules, from, to });
    });
  }

  /** Writes the blocks from one on; by default, those that no call has written yet. */
  writeTo(target: RawSection, first: number = this.#written): void {
    this.#written = this.count;
    if (first === this.count) return;
    if (!target.isPcap) return this.from(first, target.byteOrder).forEach((bytes) => target.put(bytes));
    for (const { bytes, from } of this.#blocks.slice(first)) {
      warnOfSecretsInPcap(bytes, from === "little", this.#rules.warn);
    }
  }

  #add(bytes: Uint8Array, from: ByteOrder): void {
    const text = new TextDecoder("latin1").decode(bytes);
    if (this.#seen.has(text)) return;
    this.#seen.add(text);
    this.#blocks.push({ bytes: copyOf(bytes), from });
    this.length += bytes.length;
  }
}
