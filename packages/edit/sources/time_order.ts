import { CaptureError, PacketFields, type Run, type Warning } from "@capseek/codec";
import { pathOf, sizeAt } from "@capseek/handlers";
import type { Output } from "@capseek/handlers/sink";
import { openReader, type Reader, type ReadOptions } from "@capseek/reader";

const SHORT_SCAN_BYTES = 32 * 2 ** 20;

/** Notices where captures that are put one after another go back in time. */
export class TimeOrder {
  /** Where the latest capture with a time ends. */
  #end: { name: string; ns: bigint } | undefined;
  #name = "";
  #begun = false;
  #firstStep = "";
  #stepCount = 0;

  /** Notes the end of the file that the captures are put after, unless that would take another long scan of it. `also` gets the file while it is open, whatever that costs. */
  async beginAfter(
    target: Output,
    { index, writeIndex, limits, signal }: ReadOptions,
    also?: (target: Reader) => Promise<void>,
  ): Promise<void> {
    const name = pathOf(target);
    if (name === undefined) return;
    if (!also && (writeIndex === false || index === ":memory:") && (sizeAt(name) ?? 0) > SHORT_SCAN_BYTES) return;
    let reader: Reader | undefined;
    try {
      reader = await openReader(name, { index, limits, signal, writeIndex: false });
      const { latestNs } = await reader.summarize({ maxListed: 0, allowDamage: true });
      if (latestNs !== null) this.#end = { name, ns: latestNs };
      await also?.(reader);
    } catch (error) {
      // Where locks are mandatory, as on SMB, only the writer can read the target.
      if (!(error instanceof CaptureError)) throw error;
    } finally {
      await reader?.close();
    }
  }

  /** Call before the runs of each capture. */
  begin(name: string): void {
    [this.#name, this.#begun] = [name, false];
  }

  /** Looks at the first and the last time in a run. */
  see(run: Run): void {
    if (run.packetCount === 0) return;
    const fields = new PacketFields(run);
    const indexes = run.packetIndexes();
    const hasTime = (index: number): boolean => fields.load(index).hasTime;
    const first = indexes.find(hasTime);
    if (first === undefined) return;
    if (!this.#begun && this.#end && fields.load(first).timestampNs! < this.#end.ns && this.#stepCount++ === 0) {
      this.#firstStep = `${this.#name} starts before ${this.#end.name} ends`;
    }
    this.#begun = true;
    this.#end = { name: this.#name, ns: fields.load(indexes.findLast(hasTime)!).timestampNs! };
  }

  /** What there is to say about all that was seen. */
  get warning(): Warning | undefined {
    if (this.#stepCount === 0) return undefined;
    const where = this.#stepCount === 1 ? ":" : ` in ${this.#stepCount} places, first where`;
    return {
      code: "TIME_ORDER",
      message: `Time goes back${where} ${this.#firstStep}; merge interleaves captures by time`,
    };
  }
}
