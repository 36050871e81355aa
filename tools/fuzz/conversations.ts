import assert from "node:assert/strict";
import { applicationOf, connections, MemoryFile, names, open } from "capseek";
import { spelledExactly } from "../../packages/protocols/domains.ts";
import type { Random } from "../random.ts";
import { mutate } from "./mutate.ts";

// The tests' builders have no types, and a computed specifier keeps them from being checked.
const { captureOf } = await import(import.meta.resolve("testing/conversations.ts"));
const { DIALOGUES, framesOf } = await import(import.meta.resolve("testing/names/dialogues.ts"));

const CONVERSATIONS_PER_CASE = 6;
const PRINTABLE = /^[^\p{C}\p{Zl}\p{Zp}]+$/u;

/** The frames of a conversation with some of its turns mutated, and some of its packets lost, repeated or swapped. */
function mutatedFrames(clientPort: number, random: Random): Uint8Array[] {
  const [service, port, turns] = random.pick(DIALOGUES) as [string, number, [string, Uint8Array][]];
  const said = turns.map((
    [side, bytes],
  ) => [side, random.below(2) ? bytes : mutate([bytes], random).subarray(0, 4000)]);
  const frames: Uint8Array[] = framesOf([service, port, said], clientPort, random.pick([5, 17, 100, 1460]));
  for (let left = random.below(4); left > 0; left--) {
    const frame = random.below(2) ? random.pick(frames) : frames.splice(random.below(frames.length), 1)[0];
    if (frame && random.below(3)) frames.splice(random.below(frames.length + 1), 0, frame);
  }
  return frames;
}

/** All that is said of a capture's names, which must agree with itself. */
async function answersOf(bytes: Uint8Array, maxFlows: number | undefined): Promise<unknown> {
  const warnings: string[] = [];
  await using capture = await open(new MemoryFile(bytes), {
    limits: { maxFlows },
    onWarning: ({ message }) => warnings.push(message),
  });
  const select = (name: string): Promise<number[]> =>
    Array.fromAsync(capture.packets({ name }), ({ number }) => number);
  const listed = await Array.fromAsync(names(capture)), rows = await Array.fromAsync(connections(capture));
  for (const { name, firstPacket } of listed) {
    assert.match(name, PRINTABLE);
    assert.ok((await select(spelledExactly(name))).includes(firstPacket), name);
  }
  for (const { name } of rows) assert.ok(name === null || listed.some((it) => it.name === name), name!);
  assert.deepEqual(await select("absent.test"), []);
  return { listed, rows, warnings };
}

/** Reads the names of mutated conversations in every way. Packing flows away must change no answer. */
export async function exerciseConversations(random: Random): Promise<void> {
  const waiting = Array.from({ length: CONVERSATIONS_PER_CASE }, (_, at) => mutatedFrames(40_000 + at, random));
  const frames: Uint8Array[] = [];
  while (waiting.some(({ length }) => length > 0)) frames.push(...random.pick(waiting).splice(0, 1));
  for (const data of frames) assert.match(applicationOf({ data, linkType: 1 }).name ?? "none", PRINTABLE);
  const bytes = captureOf(frames, { snap: random.below(8) === 0 ? 54 + random.below(60) : Infinity });
  assert.deepEqual(await answersOf(bytes, 1), await answersOf(bytes, undefined));
}
