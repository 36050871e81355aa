/** So many messages may wait in one conversation. Those that have more than the least share the total. */
export const WAITING = { least: 4, most: 4096, total: 2 ** 15 };

/**
 * Bounds the memory of the requests and replies that wait. A conversation that falls silent is packed away with its
 * messages, so only those count that have had a packet lately.
 */
export class WaitingRoom {
  /** By a conversation's ID, how many messages it had. It is emptied now and then. */
  readonly #counts = new Map<number, number>();
  #sum = 0;
  #untilEmptied = 4 * WAITING.total;

  /** Call for each packet of a conversation in which messages wait. */
  isOverfull(id: number, count: number): boolean {
    if (--this.#untilEmptied === 0) {
      this.#counts.clear();
      [this.#sum, this.#untilEmptied] = [0, 4 * WAITING.total];
    }
    if (count <= WAITING.least) return false;
    this.#sum += count - (this.#counts.get(id) ?? 0);
    this.#counts.set(id, count);
    return count > WAITING.most || (this.#sum > WAITING.total && count > WAITING.total / this.#counts.size);
  }
}
