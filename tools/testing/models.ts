// Random captures together with a plain description of what they hold.
import * as fc from "fast-check";
import { be, join, le, payload, T0 } from "./bytes.ts";

export const seeded = (numRuns) => ({ seed: 20_261_220, numRuns });

const item = fc.oneof(
  { weight: 8, arbitrary: fc.tuple(fc.constant("packets"), fc.integer({ min: 1, max: 4 }), fc.nat(5000)) },
  { weight: 1, arbitrary: fc.tuple(fc.constant("packets"), fc.integer({ min: 1000, max: 1100 }), fc.nat(5000)) },
  { weight: 1, arbitrary: fc.tuple(fc.constant("large"), fc.integer({ min: 60_000, max: 600_000 }), fc.nat(5000)) },
  { weight: 6, arbitrary: fc.tuple(fc.constantFrom("interface", "simple", "obsolete", "names", "vendor"), fc.nat(9)) },
);

const cache = new Map();
const cached = (key, make) => cache.get(key) ?? cache.set(key, make()).get(key);

function build(sections) {
  const [blocks, packets, parts] = [[], [], []];
  let offset = 0;
  sections.forEach(([big, items], at) => {
    const b = big ? be : le;
    const section = at + 1;
    const nsPerTick = [];
    const add = (type, bytes, packet) => {
      blocks.push({ number: blocks.length + 1, section, offset, length: bytes.length, type });
      if (packet) packets.push({ number: packets.length + 1, section, offset, ...packet });
      parts.push(bytes);
      offset += bytes.length;
    };
    const declare = (nano) => {
      nsPerTick.push(nano ? 1n : 1000n);
      add(1, b.idb(1, 0, nano ? [b.option(9, [Uint8Array.of(9)])] : []));
    };
    const timed = (type, seed, length) => {
      const id = seed % nsPerTick.length;
      const timestampNs = BigInt(T0) * 1_000_000_000n + BigInt(seed) * 1_000_000n;
      const make = () => (type === 6 ? b.epb : b.pb)(timestampNs / nsPerTick[id], payload(length, seed), { id });
      const bytes = length > 99 ? make() : cached([big, type, seed, length, id, nsPerTick[id]].join(), make);
      add(type, bytes, { interfaceId: id, timestampNs, capturedLength: length });
    };
    add(0x0a0d0d0a, b.shb());
    for (const [kind, size, seed] of items) {
      if (kind === "names") add(4, b.nrb());
      else if (kind === "vendor") add(0x80000007, b.block(0x80000007, payload(size)));
      else if (kind === "interface") declare(size % 2);
      else {
        if (nsPerTick.length === 0) declare(false);
        if (kind === "simple") {
          add(3, b.spb(payload(size)), { interfaceId: 0, timestampNs: null, capturedLength: size });
        } else if (kind === "obsolete") timed(2, size, size);
        else if (kind === "large") timed(6, seed, size);
        else for (let count = 0; count < size; count++) timed(6, seed + count, (seed + count) % 9);
      }
    }
  });
  return { bytes: join(parts), blocks, packets, sectionCount: sections.length };
}

/** Several sections in mixed byte orders, with late interfaces, times out of order, and more than one run. */
export const captures = fc.array(fc.tuple(fc.boolean(), fc.array(item, { maxLength: 7 })), {
  minLength: 1,
  maxLength: 4,
})
  .map(build);
