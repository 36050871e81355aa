import { PassedOver } from "@capseek/flows/internal";
import { type Hidden, markOf } from "./segment.ts";

/** Memory does not depend on the capture, since no more flows than these are kept. */
const MOST = { keys: 2 ** 16, marks: 2 ** 20 };

/** Adds up what consecutive segments or files know of the names that cannot be seen. */
export class HiddenSum {
  /** The flows that began before the first of them, by their marks. */
  readonly late: Map<number, number[]> = new Map();
  readonly unsureFlows: number[][] = [];
  readonly begun: Set<number> = new Set();
  readonly opened: Set<number> = new Set();
  readonly passedOver: PassedOver = new PassedOver(true);
  tunnelCount = 0;

  add({ late, doubted = [], begun, opened, passedOver, tunnelCount }: Hidden): void {
    for (const key of doubted) this.#markUnsure(key);
    for (const key of late) {
      const mark = markOf(Int32Array.from(key));
      // A flow that goes on is moved to the end, where it is the last to be forgotten.
      if (this.begun.delete(mark)) this.begun.add(mark);
      // Its start was seen, so its hello or request has been lost.
      else if (this.opened.has(mark)) this.#markUnsure(key);
      else if (this.late.size < MOST.keys) this.late.set(mark, key);
    }
    for (const mark of begun) {
      // It is either a later request of the connection that began early, or the next connection.
      if (this.late.has(mark)) this.#markUnsure(this.late.get(mark)!);
      this.late.delete(mark);
      this.opened.delete(mark);
      this.begun.add(mark);
    }
    for (const mark of opened) {
      this.begun.delete(mark);
      this.opened.add(mark);
    }
    for (const marks of [this.begun, this.opened]) {
      for (const mark of marks) if (marks.size <= MOST.marks || !marks.delete(mark)) break;
    }
    if (passedOver) this.passedOver.addCounters(passedOver);
    this.tunnelCount += tunnelCount;
  }

  #markUnsure(key: number[]): void {
    if (this.unsureFlows.length < MOST.keys) this.unsureFlows.push(key);
  }
}
