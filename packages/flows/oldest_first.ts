/** A map that knows its oldest value at once. A new iterator would step over all that has been deleted before that. */
export class OldestFirst<Key, Value> {
  readonly #map = new Map<Key, Value>();
  #entries: Iterator<[Key, Value]> | undefined;
  #oldest: [Key, Value] | undefined;
  #deletions = 0;

  get oldest(): Value | undefined {
    if (this.#map.size === 0) return undefined;
    return (this.#oldest ??= (this.#entries ??= this.#map.entries()).next().value)![1];
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  values(): Iterable<Value> {
    return this.#map.values();
  }

  /** Adds a key that it does not have. */
  add(key: Key, value: Value): void {
    this.#map.set(key, value);
  }

  delete(key: Key): void {
    this.#map.delete(key);
    if (this.#oldest?.[0] === key) this.#oldest = undefined;
    // An iterator that stands still keeps alive every table that the map has outgrown since.
    if (++this.#deletions > this.#map.size) [this.#entries, this.#oldest, this.#deletions] = [undefined, undefined, 0];
  }
}
