import { posix } from "node:path";

/** The bytes of a sparse file from `start` up to `end`, which are at `offset` in its tar. */
export interface Region {
  readonly start: number;
  readonly end: number;
  readonly offset: number;
}

/** Where a member's bytes lie in a zip, or in a tar once that is decompressed. */
export interface Extent {
  readonly offset: number;
  readonly size: number;
  /** How a zip stores them. */
  readonly zip?: { readonly method: number; readonly storedSize: number; readonly crc: number };
  /** Of a sparse file, a tar stores only these regions, which are in order. The holes between them are zeros. */
  readonly sparse?: readonly Region[];
  /** Why they cannot be read. */
  readonly problem?: string;
}

/** One name in an archive, other than a folder's. A device or a pipe has neither an extent nor a link. */
export interface Entry {
  readonly name: string;
  readonly extent?: Extent;
  readonly hardLink?: string;
  readonly symbolicLink?: string;
}

/** Where the content of a compressed tar lies in a temporary file. */
export interface Unpacked {
  /** The file begins with this text, since its descriptor's number may come to mean another file. */
  readonly uuid: string;
  readonly fd: number;
  readonly offset: number;
  readonly size: number;
  readonly damage?: Damage;
}

/** What is wrong with an archive. */
export interface Damage {
  readonly code: "TRUNCATED" | "MALFORMED";
  readonly message: string;
  readonly offset: number;
}

/** What one version of an archive holds. It is plain data, so that threads can share it. */
export interface Table {
  readonly version: string;
  /** By name. Two names of one file have the same extent, and a name that leads to no file has none. */
  readonly members: Map<string, Extent | undefined>;
  readonly unpacked?: Unpacked;
  /** Where a tar stops short. The members before that can be read. */
  readonly damage?: Damage;
  damageIsTold?: boolean;
}

/** A chain of symbolic links is followed this far, as by Linux. */
const MAX_LINKS = 40;

/** A name that stays below the archive when the two are joined. */
function confined(name: string): string {
  const parts = name.replaceAll("\0", "_").split(/[\\/]/).filter((part) => part !== "" && part !== ".");
  return parts.map((part) => part === ".." ? "__" : part).join("/") || "_";
}

/** Follows the links. A name that is stored again gets "~2" and so on, since either version may be the evidence. */
export function membersOf(entries: readonly Entry[]): Table["members"] {
  const members: Table["members"] = new Map();
  const latest = new Map<string, { extent?: Extent; copy: number }>();
  const links = new Map<string, string>();
  for (const entry of entries) {
    const stored = confined(entry.name);
    const extent = entry.hardLink === undefined ? entry.extent : latest.get(confined(entry.hardLink))?.extent;
    let [name, copy] = [stored, latest.get(stored)?.copy ?? 1];
    while (members.has(name)) name = `${stored}~${++copy}`;
    members.set(name, extent);
    latest.set(stored, { extent, copy });
    const target = entry.symbolicLink;
    if (target) links.set(name, confined(target.startsWith("/") ? target : posix.join(name, "..", target)));
  }
  for (let [name, target] of links) {
    for (let count = 0; count < MAX_LINKS && links.has(target); count++) target = links.get(target)!;
    members.set(name, members.get(target));
  }
  return members;
}
