import { formatOffset, readOffset, type Zone, zoneNamed } from "./zone.ts";

/** Hours ahead of UTC. */
// deno-fmt-ignore
const UNAMBIGUOUS: Record<string, number> = {
  wet: 0, west: 1, cet: 1, cest: 2, mez: 1, mesz: 2, met: 1, mest: 2, eet: 2, eest: 3, msk: 3, trt: 3, wat: 1, cat: 2,
  sast: 2, eat: 3, idt: 3, pkt: 5, npt: 5.75, ict: 7, wib: 7, wita: 8, wit: 9, sgt: 8, hkt: 8, myt: 8, pht: 8, awst: 8,
  jst: 9, kst: 9, acst: 9.5, acdt: 10.5, aest: 10, aedt: 11, nzst: 12, nzdt: 13, hst: -10, hdt: -9, akst: -9, akdt: -8,
  pdt: -7, mst: -7, mdt: -6, est: -5, edt: -4, adt: -3, nst: -3.5, ndt: -2.5, brt: -3, art: -3,
};

/** The hours ahead of UTC that each can mean. */
const AMBIGUOUS: Record<string, number[]> = {
  ist: [5.5, 2, 1],
  bst: [1, 6],
  ast: [-4, 3],
  gst: [4, -2],
  sst: [-11, 8],
  cst: [-6, 8, -5],
  cdt: [-5, -4],
  pst: [-8, 8],
};

/** Every abbreviation of a zone that is known, in lower case. */
export const ZONE_ABBREVIATIONS: readonly string[] = [...Object.keys(UNAMBIGUOUS), ...Object.keys(AMBIGUOUS)];

/** The zones that use an ambiguous abbreviation, and for which offset. Sharing an offset is not enough. */
const USERS: [abbreviation: string, hours: number, zones: RegExp][] = [
  ["ist", 5.5, /kolkata|calcutta|colombo/],
  ["ist", 2, /jerusalem|tel_aviv|israel/],
  ["ist", 1, /dublin|eire/],
  ["bst", 1, /london|belfast|jersey|guernsey|isle_of_man|^gb/],
  ["bst", 6, /dhaka|dacca/],
  ["ast", -4, /^america\/|^canada\/|bermuda/],
  ["ast", 3, /riyadh|baghdad|kuwait|qatar|bahrain|aden/],
  ["gst", 4, /dubai|muscat/],
  ["gst", -2, /south_georgia/],
  ["sst", -11, /pago_pago|midway|samoa/],
  ["sst", 8, /singapore/],
  ["cst", 8, /shanghai|chongqing|harbin|taipei|macau|^prc|^roc/],
  ["cst", -5, /havana|cuba/],
  ["cdt", -4, /havana|cuba/],
  ["pst", 8, /manila/],
];

/** RFC 2822 gives these their North American meaning, which is listed first. */
const IN_RFC_2822 = ["cst", "cdt", "pst"];

/** Wireshark on Windows spells out the zone. These are the abbreviations of its standard and its summer time. */
// deno-fmt-ignore
const SPELLED_OUT: Record<string, [string, string?]> = {
  "coordinated universal": ["utc"], "greenwich mean": ["utc"], gmt: ["utc", "west"], "w. europe": ["cet", "cest"],
  romance: ["cet", "cest"], "central europe": ["cet", "cest"], "central european": ["cet", "cest"],
  "e. europe": ["eet", "eest"], fle: ["eet", "eest"], gtb: ["eet", "eest"], eastern: ["est", "edt"],
  central: ["-06", "-05"], mountain: ["mst", "mdt"], pacific: ["-08", "pdt"], india: ["+0530"], china: ["+08"],
  tokyo: ["jst"], korea: ["kst"], "aus eastern": ["aest", "aedt"],
};

/** Shortens a zone that is spelled out at the end of a text in lower case, as in "eastern daylight time". */
export function abbreviate(text: string): string {
  return text.replace(
    /(?<=\d |\d [ap]m )(?![ap]m )([a-z. ]+?) (?:standard |(daylight |summer ))?time$/,
    (whole, name, summer) => (Object.hasOwn(SPELLED_OUT, name) && SPELLED_OUT[name]![summer ? 1 : 0]) || whole,
  );
}

/** The zone that a time names in lower case, with `inForce` settling an ambiguous abbreviation; or why there is none. */
export function typedZone(word: string, inForce: string): Zone | string {
  if (word.includes("/") || readOffset(word) !== undefined) return zoneNamed(word);
  if (/[+-]/.test(word)) return `${word.trim()} is not an offset from UTC`;
  if (Object.hasOwn(UNAMBIGUOUS, word)) return () => UNAMBIGUOUS[word]! * 3600;
  if (!Object.hasOwn(AMBIGUOUS, word)) return `"${word.toUpperCase()}" is not a known zone, month or weekday`;
  const readings = AMBIGUOUS[word]!;
  const name = inForce.toLowerCase() === "local" ? new Intl.DateTimeFormat().resolvedOptions().timeZone ?? "" : inForce;
  const hours = USERS.find(([used, , zones]) => used === word && zones.test(name.toLowerCase()))?.[1] ??
    (IN_RFC_2822.includes(word) ? readings[0] : readings.find((hours) => hours * 3600 === readOffset(name)));
  if (hours !== undefined) return () => hours * 3600;
  const offsets = readings.map((hours) => formatOffset(hours * 3600)).join(" or ");
  return `${word.toUpperCase()} is ambiguous: write ${offsets} in its place`;
}
