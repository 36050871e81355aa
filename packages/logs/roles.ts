import { meaningsOf, type Role } from "./field_names.ts";
import { type Fields, isEnd } from "./syntax/text.ts";
import { findTime, leadingTime } from "./syntax/time.ts";

/** A record's values by what they are for. */
export type Roles = { [Name in Role]?: string } & {
  /** Of fields that are called ports, but whose names do not tell their end. */
  loosePorts?: string[];
};

const EMPTY = new Set(["", "-", "(empty)", "null", "unknown_transport"]);
const TIMES: readonly Role[] = ["time", "start", "end"];

/** Some names have other uses too: Splunk's `source` is a file, and `start` may be an offset. */
function fits(role: Role, path: string, value: string): boolean {
  if (path.endsWith("service")) return /^((tcp|udp)[/_-])?\d+$/i.test(value);
  if (role === "source" || role === "destination") return isEnd(value);
  // A time since the capture began, or a row's number, would be one in 1970.
  return !TIMES.includes(role) || !(Math.abs(Number(value)) < 1e8);
}

/** A field with an unusual name that has a time. A whole number is one only if its name says so. */
function looseTimeOf(fields: Fields): string | undefined {
  const isTime = ([path, value]: Fields[number]): boolean =>
    leadingTime(value) === value &&
    (!/^\d+$/.test(value) || /time|date|stamp|epoch|when|seen|created|(\b|_)(t|at)$/i.test(path));
  return fields.find(isTime)?.[1];
}

/**
 * The roles of the fields in the outermost object that has both addresses, with the time of an object around it if it has
 * none. If no object has both, they are the outermost that there are.
 */
export function rolesOf(fields: Fields): Roles {
  const scopes = new Map<string, { roles: Roles; ranks: { [Name in Role]?: number } }>(), ports: Fields = [];
  for (const [path, value] of fields) {
    if (EMPTY.has(value)) continue;
    const meanings = meaningsOf(path);
    if (meanings.length === 0 && /(?:^|[^a-z])(?:po?rt|PORT)\d?$|Port\d?$/.test(path)) ports.push([path, value]);
    for (const { scope, role, rank } of meanings) {
      const found = scopes.get(scope) ?? scopes.set(scope, { roles: {}, ranks: {} }).get(scope)!;
      if (rank >= found.ranks[role]! || !fits(role, path, value)) continue;
      found.roles[role] = value;
      found.ranks[role] = rank;
    }
  }
  const depthOf = (scope: string): number => scope === "" ? 0 : scope.split(".").length;
  const all = [...scopes].sort(([a], [b]) => depthOf(a) - depthOf(b));
  const [scope, { roles }] = all.find(([, { roles }]) => roles.source && roles.destination) ??
    ["", { roles: Object.assign({}, ...all.reverse().map(([, { roles }]) => roles)) as Roles }];
  const inInfo = roles.sourcePort === undefined && /^(?:\[.*?\] )?(\d+)\s*[>→]\s*(\d+)\b/.exec(roles.info ?? "");
  if (inInfo) [, roles.sourcePort, roles.destinationPort] = inInfo;
  if (roles.sourcePort === undefined || roles.destinationPort === undefined) {
    roles.loosePorts = ports.filter(([path, value]) =>
      path.startsWith(scope) && /^\d{1,5}$/.test(value) && !/tunnel|agent/.test(path)
    )
      .map(([, value]) => value);
  }
  if (roles.date && roles.time && /^\d\d?:/.test(roles.time)) roles.time = `${roles.date} ${roles.time}`;
  if (roles.time === undefined && roles.start === undefined) {
    const around = all.filter(([other]) => other === "" || scope.startsWith(`${other}.`)).reverse();
    const { time, start, end } = around.find(([, { roles }]) => roles.time ?? roles.start)?.[1].roles ??
      { time: looseTimeOf(fields) };
    Object.assign(roles, { time, start, end });
  }
  // The grep of several logs puts a file's name before the first column.
  if (roles.time?.includes(":") && /^\S*[a-z]\S*:\d{9}/i.test(roles.time)) {
    roles.time = findTime(roles.time) ?? roles.time;
  }
  return roles;
}
