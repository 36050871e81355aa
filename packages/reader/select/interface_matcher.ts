import { PacketFields, type Run } from "@capseek/codec";
import type { Reader } from "../reader.ts";
import { keep, type Matcher } from "./selection.ts";

/** Selects the packets of one interface ID, and says so if no section has such an interface. */
export class InterfaceMatcher implements Matcher {
  readonly #reader: Reader;
  readonly #id: number;
  /** The most interfaces that any section has been seen to declare. */
  #most = 0;

  constructor(reader: Reader, id: number) {
    this.#reader = reader;
    this.#id = id;
  }

  see(run: Run): void {
    this.#most = Math.max(this.#most, run.end.interfaceCount);
  }

  pick(run: Run, indexes: Uint16Array): Uint16Array {
    return keep(new PacketFields(run), indexes, (fields) => fields.interface.id === this.#id);
  }

  async atEnd(indexed: boolean): Promise<void> {
    if (this.#most <= this.#id && indexed) {
      // A walk through the index may have passed over the section that has it.
      const { sections } = await this.#reader.summarize({ maxListed: Infinity, allowDamage: true });
      for (const { interfaceCount } of sections) this.#most = Math.max(this.#most, interfaceCount);
    }
    if (this.#most > this.#id) return;
    const has = ["no interfaces", "only interface 0"][this.#most] ?? `interfaces 0 to ${this.#most - 1}`;
    this.#reader.context.warn({
      code: "NO_SUCH_INTERFACE",
      message: `Cannot find interface ${this.#id}: the capture has ${has}`,
    });
  }
}
