import { formatTime, InvalidSelection, SECOND_NS } from "@capseek/codec";

/** Gives the seconds by which a zone's clocks are ahead of UTC at an epoch second. */
export type Zone = (seconds: number) => number;

/** The whole seconds of a time, rounded down. */
export function secondsOf(ns: bigint): number {
  return Number(ns / SECOND_NS - (ns % SECOND_NS < 0n ? 1n : 0n));
}

/** The seconds that `Z`, `UTC`, `+01`, `-0530` or `GMT+1` are ahead of UTC. */
export function readOffset(text: string): number | undefined {
  if (/^(z|ut|utc|gmt)$/i.test(text)) return 0;
  const [, sign, hours, minutes = 0, seconds = 0] =
    /^(?:utc|gmt)? ?([+-])([01]?\d|2[0-3])(?::?([0-5]\d)(?::([0-5]\d))?)?$/i.exec(text) ?? [];
  return sign ? (sign === "-" ? -1 : 1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds)) : undefined;
}

/** An offset as `+01:00`. Only the mean solar times of old need the seconds. */
export function formatOffset(offset: number): string {
  return (offset < 0 ? "-" : "+") + new Date(Math.abs(offset) * 1000).toISOString().slice(11, offset % 60 ? 19 : 16);
}

/** Finds a zone by its IANA name, its offset, or "local". Intl is slow to start, so only a name loads it. */
export function zoneNamed(name: string): Zone {
  const fixed = readOffset(name.trim().replace("\u2212", "-"));
  if (fixed !== undefined) return () => fixed;
  if (name.toLowerCase() === "local") {
    return (seconds) => {
      // getTimezoneOffset drops the seconds of an offset.
      const date = new Date(seconds * 1000);
      return -Math.trunc(date.getTimezoneOffset()) * 60 +
        (date.getSeconds() - date.getUTCSeconds() + (date.getTimezoneOffset() > 0 ? -60 : 60)) % 60;
    };
  }
  try {
    const format = new Intl.DateTimeFormat("en-US", { timeZone: name.trim(), timeZoneName: "longOffset" });
    return (seconds) => readOffset(format.format(seconds * 1000).split(" ").at(-1)!.replace("\u2212", "-"))!;
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new InvalidSelection(
      `Cannot use the time zone "${name}": expected a name such as Europe/Berlin or America/New_York, ` +
        "an offset such as +01:00, UTC or local",
    );
  }
}

/** Makes a function that shows times in a zone, as RFC 3339 with nanoseconds. */
export function timeFormatter(zone = "UTC"): (ns: bigint | null) => string {
  if (/^(z|ut|utc|gmt)$/i.test(zone)) return formatTime;
  const offsetAt = zoneNamed(zone);
  let cached = { hour: NaN, steady: false, offset: 0, suffix: "" };
  return (ns) => {
    if (ns === null) return formatTime(ns);
    const seconds = secondsOf(ns);
    // RFC 3339 has only the years 0 to 9999, and an offset must not lead out of them.
    if (seconds < -62_167_132_800 || seconds >= 253_402_214_400) return formatTime(ns);
    const hour = Math.floor(seconds / 3600) * 3600;
    if (hour !== cached.hour || !cached.steady) {
      const offset = offsetAt(seconds);
      const steady = hour !== cached.hour && offsetAt(hour) === offsetAt(hour + 3599);
      cached = { hour, steady, offset, suffix: formatOffset(offset) };
    }
    return formatTime(ns + BigInt(cached.offset) * SECOND_NS).slice(0, -1) + cached.suffix;
  };
}
