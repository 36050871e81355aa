import type { Narrowing } from "../plan/plan.ts";
import type { Matcher } from "./matcher.ts";
import type { PacketSet } from "./packet_set.ts";
import type { PacketQuery } from "./selection.ts";

/** A query as the matchers are made from it. */
export interface MatchQuery extends PacketQuery {
  /** The capture is being followed, so what comes later cannot be looked at in advance even if it can seek. */
  readonly following?: boolean;
  /** Only these packets, as conditions on conversations have left them. */
  readonly among?: PacketSet;
  /** Rules out runs for another condition than these. */
  readonly narrowing?: Narrowing;
  /** Whether it is part of a larger selection, which explains an empty answer. */
  readonly isPart?: boolean;
  /** The packets lead to their conversations, which `deep` applies to whatever the conditions are. */
  readonly leadsToConversations?: boolean;
  /** The packets are about to be widened to their whole conversations. */
  readonly isWidened?: boolean;
  /** What `flow` stands for, where another matcher has looked that up. */
  readonly flowKeys?: Matcher["flowKeys"];
}
