import { PacketFields, type Run } from "@capseek/codec";
import type { Engine } from "./engine.ts";
import { keep, type Matcher } from "./selection.ts";

/** Selects the packets of one interface ID, and says so if no section has such an interface. */
export class InterfaceMatcher implements Matcher {
  readonly #engine: Engine;
  readonly #id: number;
  /** The most interfaces that any section has been seen to declare. */
  #most = 0;

  constructor(engine: Engine, id: number) {
    this.#engine = engine;
    this.#id = id;
  }

  see(run: Run): void {
    this.#most = Math.max(this.#most, run.end.interfaceCount);
  }

  pick(run: Run, indexes: Uint16Array): Uint16Array {
    return keep(new PacketFields(run), indexes, (fields) => fields.interface.id === this.#id);
  }

  async atEnd(): Promise<void> {
    const engine = this.#engine;
    if (this.#most <= this.#id && engine.index.lookup) {
      // A walk through the index may have passed over the section that has it.
      await engine.withIndex("list the interfaces", (lookup) => {
        for (let number = 1; number <= lookup.state.sectionCount && this.#most <= this.#id; number++) {
          this.#most = Math.max(this.#most, lookup.sectionRow(number).interfaceCount);
        }
      }, { underWay: true });
    }
    if (this.#most > this.#id) return;
    const has = ["no interfaces", "only interface 0"][this.#most] ?? `interfaces 0 to ${this.#most - 1}`;
    engine.warn({ code: "NO_SUCH_INTERFACE", message: `Cannot find interface ${this.#id}: the capture has ${has}` });
  }
}
