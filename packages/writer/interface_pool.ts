import { canonicalLinkType, type CaptureInterface, type InterfaceTable, storedBytesOf, toHex } from "@capseek/codec";
import { effectiveSnapLength } from "./libpcap_check.ts";

/** Interfaces beyond this many are not offered for reuse, and candidates beyond this many not compared. */
const REMEMBERED = 65_536;
const COMPARED = 1024;

/** These are compared through the clock that they make. */
const CLOCK_OPTIONS = ["timestampResolution", "timestampOffset"];

function shapeOf({ linkType, snapLength, ticksPerSecond, offsetSeconds }: CaptureInterface): string {
  const limit = effectiveSnapLength({ linkType, snapLength });
  return [canonicalLinkType(linkType), limit, ticksPerSecond, offsetSeconds].join();
}

function detailsOf({ options }: CaptureInterface): string[] {
  return options.filter(({ name }) => !CLOCK_OPTIONS.includes(name))
    .map((option) => `${option.code}=${toHex(storedBytesOf(option)!)}`);
}

/** Finds, among a section's interfaces, one that can stand for a new one with nothing lost. */
export class InterfacePool {
  #table: InterfaceTable;
  readonly #byShape = new Map<string, { id: number; details: string[] }[]>();
  readonly #snapLengthFor: (wanted: CaptureInterface) => number;
  #known = 0;

  /** `snapLengthFor` gives the snap length that an interface would be declared with. */
  constructor(table: InterfaceTable, snapLengthFor: (wanted: CaptureInterface) => number) {
    this.#table = table;
    this.#snapLengthFor = snapLengthFor;
  }

  /** Starts over with a table that has taken the place of the earlier one. */
  reset(table: InterfaceTable): void {
    this.#table = table;
    this.#byShape.clear();
    this.#known = 0;
  }

  /**
   * The ID of an interface with the same link type, snap length, clock and options, and not among `taken`. With
   * `orRicher`, one that has further options will do if there is no equal one.
   */
  find(wanted: CaptureInterface, rules: { orRicher: boolean; taken?: ReadonlySet<number> }): number | undefined {
    const shape = shapeOf({ ...wanted, snapLength: this.#snapLengthFor(wanted) });
    for (; this.#known < Math.min(this.#table.count, REMEMBERED); this.#known++) {
      const declared = this.#table.get(this.#known);
      const alike = this.#byShape.get(shapeOf(declared)) ?? [];
      this.#byShape.set(shapeOf(declared), alike);
      if (alike.length < COMPARED) alike.push({ id: declared.id, details: detailsOf(declared) });
    }
    const needed = detailsOf(wanted);
    const able = (this.#byShape.get(shape) ?? [])
      .filter(({ id, details }) => !rules.taken?.has(id) && needed.every((detail) => details.includes(detail)));
    return (able.find(({ details }) => details.length === needed.length) ?? (rules.orRicher ? able[0] : undefined))?.id;
  }
}
