import { InvalidSelection } from "@capseek/codec";
import { readTime } from "@capseek/times";
import { say } from "../terminal.ts";

/** The capture's date is not known yet, so a time without one is tried in both seasons, and on every weekday. */
const TRIAL_DAYS = Array.from(
  { length: 24 },
  (_, halfYears) => BigInt(Date.UTC(new Date().getUTCFullYear(), -6 * halfYears, 15, 12)) * 1_000_000n,
);

/** Whether a text means different instants in two zones. One that cannot be read is for the selection to refuse. */
function differsBetween(text: string, ...zones: [string, string]): boolean {
  return TRIAL_DAYS.some((ns) => {
    try {
      const [one, other] = zones.map((zone) => readTime(text, zone)).map((time) =>
        typeof time === "bigint" ? time : "within" in time ? time.within({ earliestNs: ns, latestNs: ns }) : undefined
      );
      return one !== other;
    } catch (error) {
      if (error instanceof InvalidSelection) return false;
      throw error;
    }
  });
}

/** Says which of the typed times are read as local, if that is not the UTC in which times are shown. */
export function noteLocalTimes(texts: readonly string[]): void {
  // What an abbreviation such as CST means depends on the local zone too, but never on a fixed offset.
  const local = texts.filter((text) => differsBetween(text, "local", "UTC") && differsBetween(text, "+01:00", "UTC"));
  if (local.length === 0) return;
  const quoted = local.map((text) => `"${text}"`).join(" and ");
  say(
    `${quoted} ${local.length === 1 ? "is" : "are"} read as local time, but times are shown in UTC; --tz changes both`,
  );
}
