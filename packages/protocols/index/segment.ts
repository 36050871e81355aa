/**
 * The name index only says which flows may have a name. Those are then read, so the answer is the same without it.
 *
 * A segment has `names`, one on each line, and in `flows` the keys of each name's flows: their count, and then each
 * key's kind, ports and addresses, all as 32-bit big-endian words. The first line is empty. Its flows have a message that
 * the segment has only a part of, and so may have any name. `hidden` is `Hidden` as JSON.
 */
import { viewOf } from "@capseek/codec";
import { addressWords, Key } from "@capseek/dissect";
import { hashOf, type PassedOverCounters } from "@capseek/flows/internal";
import type { NameSegment } from "./tables.ts";

/** What a segment or a file knows of the names that cannot be seen. */
export interface Hidden {
  /** The keys of the flows that began before it, and would have had a name. A further word of 1 means "in a tunnel". */
  readonly late: number[][];
  /** From `markOf`: the flows that may go on after it and have had a message, and those that have only had their SYN. */
  readonly begun: number[];
  readonly opened: number[];
  /**
   * The keys of the flows of which only reading tells: its parts disagree on them, or have half a message. This key is
   * stored, so it keeps its spelling.
   */
  readonly doubted?: number[][];
  /** The packets that could not be followed, with `deep`, and how many were in tunnels. */
  readonly passedOver?: PassedOverCounters;
  readonly tunnelCount: number;
}

/** Stands for an oriented key. It is stored, so it has a fixed seed. */
export function markOf(key: Int32Array): number {
  return hashOf(key, 0, 0);
}

/** Adds a key's words to a list of them. */
export function pushKey(words: number[], key: Int32Array): void {
  words.push(key[Key.KIND]!, key[Key.PORTS]!);
  for (let word = 0; word < addressWords(key); word++) {
    words.push(key[Key.SOURCE + word]!, key[Key.DESTINATION + word]!);
  }
}

/** Whether the key that `pushKey` has added to a list at `at` is this one. */
export function isKeyAt(words: readonly number[], at: number, key: Int32Array): boolean {
  if (words[at++] !== key[Key.KIND] || words[at++] !== key[Key.PORTS]) return false;
  for (let word = 0; word < addressWords(key); word++) {
    if (words[at++] !== key[Key.SOURCE + word] || words[at++] !== key[Key.DESTINATION + word]) return false;
  }
  return true;
}

/** The two columns for the flows of some names, of which the first is the empty one. */
export function encodeNames(
  byName: ReadonlyMap<string, { count: number; words: number[] }>,
): Pick<NameSegment, "names" | "flows"> {
  const flows = new Uint8Array(4 * [...byName.values()].reduce((sum, { words }) => sum + 1 + words.length, 0));
  const view = viewOf(flows);
  let at = -4;
  for (const { count, words } of byName.values()) {
    view.setInt32(at += 4, count);
    for (const word of words) view.setInt32(at += 4, word);
  }
  return { names: [...byName.keys()].join("\n"), flows };
}

/** Calls `visit` with each flow of the names on some lines, and with those that may have any name. */
export function visitFlows({ flows }: NameSegment, lines: readonly number[], visit: (key: Int32Array) => void): void {
  const view = viewOf(flows), key = new Int32Array(Key.WORDS), wanted = new Set([0, ...lines]);
  for (let line = 0, at = 0, last = lines.at(-1) ?? 0; line <= last; line++) {
    const isWanted = wanted.has(line);
    for (let left = view.getInt32((at += 4) - 4); left > 0; left--) {
      key[Key.KIND] = view.getInt32(at);
      if (!isWanted) {
        at += 8 + 8 * addressWords(key);
        continue;
      }
      key[Key.PORTS] = view.getInt32(at + 4);
      at += 8;
      for (let word = 0; word < addressWords(key); word++, at += 8) {
        key[Key.SOURCE + word] = view.getInt32(at);
        key[Key.DESTINATION + word] = view.getInt32(at + 4);
      }
      visit(key);
    }
  }
}
