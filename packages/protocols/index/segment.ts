/**
 * The name index only says which flows may have a name. Those are then read, so the answer is the same without it.
 *
 * A segment has `names`, one on each line, and in `flows` the keys of each name's flows: their count, and then each
 * key's kind, ports and addresses, all as 32-bit big-endian words. The first line is empty, and has no flows.
 * `edges.ts` gives the layout of its `edges`.
 */
import { viewOf } from "@capseek/codec";
import { addressWords, Key } from "@capseek/dissect";
import type { NameSegment } from "./tables.ts";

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

/** Reads a key that `pushKey` has added, and returns the offset behind it. */
export function readKey(view: DataView, at: number, key: Int32Array): number {
  key[Key.KIND] = view.getInt32(at);
  key[Key.PORTS] = view.getInt32(at + 4);
  at += 8;
  for (let word = 0; word < addressWords(key); word++, at += 8) {
    key[Key.SOURCE + word] = view.getInt32(at);
    key[Key.DESTINATION + word] = view.getInt32(at + 4);
  }
  return at;
}

/** Lists of words, one behind the other, as they are stored. */
export function encodeWords(lists: readonly (readonly number[])[]): Uint8Array {
  const bytes = new Uint8Array(4 * lists.reduce((sum, { length }) => sum + length, 0)), view = viewOf(bytes);
  let at = -4;
  for (const words of lists) for (const word of words) view.setInt32(at += 4, word);
  return bytes;
}

/** Calls `visit` with each flow of the names on some lines, which are in order. */
export function visitFlows({ flows }: NameSegment, lines: readonly number[], visit: (key: Int32Array) => void): void {
  const view = viewOf(flows), key = new Int32Array(Key.WORDS), wanted = new Set(lines);
  for (let line = 0, at = 0, last = lines.at(-1) ?? -1; line <= last; line++) {
    const isWanted = wanted.has(line);
    for (let left = view.getInt32((at += 4) - 4); left > 0; left--) {
      at = readKey(view, at, key);
      if (isWanted) visit(key);
    }
  }
}
