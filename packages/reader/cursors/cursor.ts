import type { MaybePromise } from "@capseek/handlers";
import { Queue } from "@capseek/handlers";

/** How a cursor finds its items. Each gives `undefined` if there is no such item. */
export interface Steps<Item> {
  first(): MaybePromise<Item | undefined>;
  last(): MaybePromise<Item | undefined>;
  after(item: Item): MaybePromise<Item | undefined>;
  before(item: Item): MaybePromise<Item | undefined>;
}

/** A place in a sequence. Past either end it gives `undefined`; from there the opposite step gives the end item. */
export class Cursor<Item> {
  readonly #steps: Steps<Item>;
  readonly #queue = new Queue();
  #item: Item | undefined;
  /** Which side of `#item` the cursor has stepped off to. */
  #off: "before" | "after" | undefined;

  constructor(steps: Steps<Item>) {
    this.#steps = steps;
  }

  next(): Promise<Item | undefined> {
    return this.#step("after", (item) => item === undefined ? this.#steps.first() : this.#steps.after(item));
  }

  previous(): Promise<Item | undefined> {
    return this.#step("before", (item) => item === undefined ? this.#steps.last() : this.#steps.before(item));
  }

  /** Moves to what `find` gives. If that is nothing, the cursor stays where it is. */
  seek(find: () => MaybePromise<Item | undefined>): Promise<Item | undefined> {
    return this.#queue.run(async () => {
      const item = await find();
      if (item !== undefined) [this.#item, this.#off] = [item, undefined];
      return item;
    });
  }

  #step(
    towards: "before" | "after",
    find: (from: Item | undefined) => MaybePromise<Item | undefined>,
  ): Promise<Item | undefined> {
    return this.#queue.run(async () => {
      const returning = this.#item !== undefined && this.#off !== undefined && this.#off !== towards;
      const item = returning ? this.#item : await find(this.#item);
      this.#item = item ?? this.#item;
      this.#off = item === undefined ? towards : undefined;
      return item;
    });
  }
}
