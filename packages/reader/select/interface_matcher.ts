import { type CaptureInterface, PacketFields, type Run } from "@capseek/codec";
import type { Reader } from "../reader.ts";
import { keep, type Matcher } from "./matcher.ts";

/** So many names are offered when the one that was asked for is not there. */
const LISTED_NAMES = 10;

/** Selects the packets of one interface ID or name, and says so if no section has such an interface. */
export class InterfaceMatcher implements Matcher {
  readonly #reader: Reader;
  readonly #wanted: number | string;
  #found = false;
  /** The most interfaces that any section has been seen to declare, and some of their names. */
  #most = 0;
  readonly #names = new Set<string>();

  constructor(reader: Reader, wanted: number | string) {
    this.#reader = reader;
    this.#wanted = wanted;
  }

  see({ section, start, end, opensSection }: Run): void {
    for (let id = opensSection ? 0 : start.interfaceCount; !this.#found && id < end.interfaceCount; id++) {
      this.#note(section.interfaces.get(id));
    }
  }

  pick(run: Run, indexes: Uint16Array): Uint16Array {
    const picked = keep(new PacketFields(run), indexes, (fields) => this.#isWanted(fields.interface));
    this.#found ||= picked.length > 0;
    return picked;
  }

  async atEnd(indexed: boolean): Promise<void> {
    if (!this.#found && indexed) {
      // A walk through the index may have passed over the section that has it.
      const { sections } = await this.#reader.summarize({ maxListed: Infinity, allowDamage: true });
      for (const { interfaces } of sections) interfaces.forEach((described) => this.#note(described));
    }
    if (this.#found) return;
    const has = typeof this.#wanted === "number"
      ? ["no interfaces", "only interface 0"][this.#most] ?? `interfaces 0 to ${this.#most - 1}`
      : this.#names.size === 0
      ? "no interface with a name"
      : [...this.#names].join(", ");
    const message = `Cannot find interface ${this.#wanted}: the capture has ${has}`;
    this.#reader.context.warn({ code: "NO_SUCH_INTERFACE", message });
  }

  #isWanted({ id, name }: CaptureInterface): boolean {
    return id === this.#wanted || name === this.#wanted;
  }

  #note(described: CaptureInterface): void {
    this.#found ||= this.#isWanted(described);
    this.#most = Math.max(this.#most, described.id + 1);
    if (described.name !== undefined && this.#names.size < LISTED_NAMES) this.#names.add(described.name);
  }
}
