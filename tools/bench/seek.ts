/** Times `packet(n)` against a bare read of the same blocks, in microseconds: `seek.ts FILE INDEX`. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { open } from "capseek";
import { Random } from "../random.ts";

const READS = 100_000;

const [path, index] = Deno.args;
await using capture = await open(path!, { index });
const { packetCount } = await capture.summary();
const random = new Random(Deno.pid);
const places = new Float64Array(READS * 2);
let [ours, theirs] = [0, 0];

// Nothing is warmed up: the time includes filling the cache of index rows.
const started = performance.now();
for (let at = 0; at < READS; at++) {
  const packet = (await capture.packet(1 + random.below(packetCount)))!;
  ours += packet.data.at(-1) ?? 0;
  places[at * 2] = packet.offset;
  places[at * 2 + 1] = packet.capturedLength;
}
const halfway = performance.now();

const fd = fs.openSync(path!, "r");
const header = capture.format === "pcap" ? 16 : 28;
for (let at = 0; at < READS; at++) {
  const data = new Uint8Array(places[at * 2 + 1]!);
  fs.readSync(fd, data, 0, data.length, places[at * 2]! + header);
  theirs += data.at(-1) ?? 0;
}
const ended = performance.now();
assert.equal(ours, theirs, "the bare reads gave other bytes");
console.log(JSON.stringify([halfway - started, ended - halfway].map((ms) => ms * 1000 / READS)));
