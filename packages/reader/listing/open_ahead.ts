import type { ListedCapture } from "./heads.ts";

/** So many objects are opened ahead, each with a request for so many bytes. */
const DEPTH = 8;
const FIRST_BYTES = 2 ** 20;

/** Opens a capture. `firstBytes` goes into the options for that. */
type Open<Capture, Opened> = (capture: Capture, settings: { firstBytes?: number }) => Promise<Opened>;

/** Opens captures one by one, and meanwhile the objects that come next in the list, so that their latencies overlap. */
export class OpenAhead<
  Capture extends Pick<ListedCapture, "identity" | "local">,
  Opened extends { close(): Promise<void> } | undefined,
> {
  readonly #objects: readonly Capture[];
  readonly #places: Map<Capture, number>;
  readonly #open: Open<Capture, Opened>;
  /** Oldest first. A failure is met by opening the capture again when its turn comes. */
  readonly #early = new Map<Capture, Promise<Opened | undefined>>();
  /** The places that have been opened since the walk last went back to one. */
  readonly #passed = new Set<number>();

  constructor(captures: readonly Capture[], open: Open<Capture, Opened>) {
    this.#objects = captures.filter(({ identity, local }) => identity && !local);
    this.#places = new Map(this.#objects.map((capture, at) => [capture, at]));
    this.#open = open;
  }

  async open(capture: Capture): Promise<Opened> {
    const at = this.#places.get(capture);
    if (at === undefined) return await this.#open(capture, {});
    const early = this.#early.get(capture);
    this.#early.delete(capture);
    if (this.#passed.has(at)) this.#passed.clear();
    this.#passed.add(at);
    for (const next of this.#objects.slice(at + 1, at + 1 + DEPTH)) {
      if (this.#early.has(next) || this.#passed.has(this.#places.get(next)!)) continue;
      this.#early.set(next, this.#open(next, { firstBytes: FIRST_BYTES }).catch(() => undefined));
    }
    // A merge may jump about in the list, and leave some unused for long.
    await this.#drop([...this.#early.keys()].slice(0, -8 * DEPTH));
    return await early ?? await this.#open(capture, { firstBytes: FIRST_BYTES });
  }

  /** Closes those that have not been asked for. */
  close(): Promise<void> {
    return this.#drop([...this.#early.keys()]);
  }

  async #drop(captures: readonly Capture[]): Promise<void> {
    await Promise.all(captures.map(async (capture) => {
      const early = this.#early.get(capture);
      this.#early.delete(capture);
      await (await early)?.close();
    }));
  }
}
