import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { MemoryFile, slice } from "capseek";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { fails } from "testing/support.ts";

for (const [digits, magic] of [[6, 0xa1b2c3d4], [9, 0xa1b23c4d]]) {
  Deno.test(`pcap gets times of ${digits} digits exactly, on either side of a second and up to its last`, async () => {
    const [perSecond, data] = [10 ** digits, payload(5)];
    const head = join(le.shb(), le.idb(1, 0, [le.option(9, Uint8Array.of(digits))]));
    const packet = (seconds, fraction) => le.epb(BigInt(seconds) * BigInt(perSecond) + BigInt(fraction), data);
    const times = [0, T0, 2 ** 31, 2 ** 32 - 1].flatMap((seconds) =>
      [0, 1, perSecond - 1].map((part) => [seconds, part])
    );
    const file = new MemoryFile();
    await slice(join(head, times.map((time) => packet(...time))), file, { format: "pcap" });
    assert.equal(
      Buffer.compare(file.bytes(), join(le.pcapHeader({ magic }), times.map((time) => le.record(...time, data)))),
      0,
    );
    await fails(
      slice(join(head, packet(2 ** 32, 0)), new MemoryFile(), { format: "pcap" }),
      "INVALID_ARGUMENT",
      /2106/,
    );
  });
}
