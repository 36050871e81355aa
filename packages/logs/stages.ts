import { allOf, type MatchQuery } from "@capseek/reader";
import type { Stage } from "@capseek/streams/internal";
import { CommunityStage } from "./community_stage.ts";
import { LogStage } from "./log_stage.ts";

/** The stages for a selection's `log` and `communityId`. */
export function logStages({ log, communityId, communitySeed, timeZone }: MatchQuery): Stage[] {
  return [
    ...allOf<string | readonly string[]>(log).map((texts) => new LogStage(texts, timeZone)),
    ...allOf<string | readonly string[]>(communityId).map((ids) => new CommunityStage(ids, communitySeed)),
  ];
}
