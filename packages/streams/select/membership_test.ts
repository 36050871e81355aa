import assert from "node:assert/strict";
import { Random } from "../../../tools/random.ts";
import { Membership } from "./membership.ts";

Deno.test("Membership gives every pair back, over several pages and beyond 32 bits", () => {
  const random = new Random(1), membership = new Membership(), added = [], given = [];
  try {
    for (let count = 0, packet = 0; count < 400_000; count++) {
      packet += random.pick([1, 1, 1, 1, 2, 2 ** 33]);
      const id = random.below(1000) + random.pick([0, 0, 0, 2 ** 40]);
      membership.add(packet, id);
      added.push(packet, id);
    }
    const pages = [...membership.visit((packet, id) => given.push(packet, id))];
    assert.ok(pages.length > 2);
    assert.equal(given.length, added.length);
    assert.equal(given.findIndex((value, at) => value !== added[at]), -1);
  } finally {
    membership.close();
  }
});
