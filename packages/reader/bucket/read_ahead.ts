import { OVERLAP } from "@capseek/handlers/s3";
import type { Request } from "../plan/plan.ts";
import type { Member } from "../set/member.ts";
import type { Lease, OpenMembers } from "../set/open_members.ts";
import { type MemberRequest, routeThrough } from "../set/set_plan.ts";

/** Opens the objects that a plan is coming to, so that their latencies overlap. */
export class ReadAhead {
  readonly #opened: OpenMembers;
  readonly #request: Request;
  readonly #shares: MemberRequest[];
  readonly #places: Map<Member, number>;
  /** By their places in the plan. A failure is left for the plan to meet when it gets there. */
  readonly #leases = new Map<number, Promise<Lease | undefined>>();
  #next = 0;
  #reached = -1;
  /** It grows with each object that is reached, since a query for a few packets may end in the first. */
  #depth = 0;
  #filling: Promise<void> = Promise.resolve();

  constructor(members: readonly Member[], request: Request, opened: OpenMembers) {
    this.#opened = opened;
    this.#request = request;
    this.#shares = routeThrough(members, request).shares.filter(({ member }) => member.origin.object);
    this.#places = new Map(this.#shares.map(({ member }, at) => [member, at]));
  }

  /** Call whenever a member is leased. */
  reach(member: Member): void {
    const at = this.#places.get(member) ?? -1;
    if (at <= this.#reached) return;
    this.#reached = at;
    this.#depth = Math.min(OVERLAP, 2 * this.#depth + 1);
    this.#filling = this.#filling.then(() => this.#fill()).catch(() => {});
  }

  /** Passes a walk's items on, and meanwhile is among the `active` ones. */
  async *during<Item>(items: AsyncIterable<Item> | Iterable<Item>, active: Set<ReadAhead>): AsyncGenerator<Item, void> {
    active.add(this);
    try {
      yield* items;
    } finally {
      active.delete(this);
      this.#reached = Infinity;
      await this.#filling;
      await this.#release();
    }
  }

  async #fill(): Promise<void> {
    await this.#release();
    const { narrowing, since, until } = this.#request;
    while (this.#leases.size < this.#depth) {
      const at = Math.max(this.#next, this.#reached + 1);
      const share = this.#shares[at];
      if (!share) return;
      this.#next = at + 1;
      const { member, everyNumber } = share;
      const digest = narrowing && await member.origin.object!.digest(narrowing.feature);
      if (at <= this.#reached || (digest && narrowing.rulesOut(digest, { everyNumber, ahead: true, since, until }))) {
        continue;
      }
      this.#leases.set(at, this.#opened.lease(member).catch(() => undefined));
    }
  }

  async #release(): Promise<void> {
    for (const [at, lease] of this.#leases) {
      if (at >= this.#reached) return;
      this.#leases.delete(at);
      await (await lease)?.[Symbol.asyncDispose]();
    }
  }
}
