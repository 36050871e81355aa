// Text that stands for flows, so that a record and a conversation can meet in a Map.
import { addressWords, Key, Kind } from "@capseek/dissect";

function endsOf(key: Int32Array): string {
  const [source, destination] = [Key.SOURCE, Key.DESTINATION].map((at) => key.slice(at, at + addressWords(key)).join());
  return source! < destination! ? `${source} ${destination}` : `${destination} ${source}`;
}

/** Stands for the flow of an oriented key, whose unused words may hold anything. */
export function nameOf(key: Int32Array): string {
  return `${key[Key.KIND]} ${key[Key.PORTS]} ${endsOf(key)}`;
}

/** Stands for all flows between a key's addresses, or for those that have a protocol or a port. */
export function groupNameOf(key: Int32Array, protocol: number | undefined, port: number | undefined): string {
  return `group ${protocol} ${port} ${endsOf(key)}`;
}

/** The names of all the groups that a flow is in. */
export function groupNamesOf(key: Int32Array): string[] {
  const ports = key[Key.KIND]! & Kind.HAS_PORTS ? new Set([key[Key.PORTS]! >>> 16, key[Key.PORTS]! & 0xffff]) : [];
  return [undefined, key[Key.KIND]! & 0xff].flatMap((protocol) =>
    [undefined, ...ports].map((port) => groupNameOf(key, protocol, port))
  );
}
