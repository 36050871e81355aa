import assert from "node:assert/strict";
import * as fc from "fast-check";
import { formatTime } from "@capseek/codec";
import { join, le, payload, T0 } from "testing/bytes.ts";
import { seeded } from "testing/models.ts";
import { ipv4, ports } from "testing/packets.ts";
import { must } from "testing/support.ts";
import { LineBuffer, rowOf } from "./line_buffer.ts";

Deno.test("lines laid out as bytes equal padded strings, or are refused", () => {
  const [right, widths] = [[true, false, false, false], [11, 31, 4, 4]];
  const time = fc.tuple(
    fc.constantFrom(0n, -(10n ** 9n), 17n * 10n ** 17n, 10n ** 22n, -(10n ** 22n)),
    fc.bigInt(0n, 1_500_000_000n),
  );
  const text = fc.constantFrom("", "", "a", "a ", "abcd", "abcd", " b", "x.y", "abcde", "é");
  const item = fc.tuple(
    fc.oneof(fc.nat(), fc.constantFrom(0, 10, 2 ** 31, 2 ** 33)),
    fc.option(time.map(([a, b]) => a + b)),
    text,
    text,
  );
  const write = ([number, ns, a, b], cells) =>
    cells.number(number).end().time(ns, formatTime).end().text(a).end().text(b).end();
  const buffer = new LineBuffer(right, widths);
  fc.assert(
    fc.property(fc.array(item, { maxLength: 5 }), (items) => {
      const rows = items.map((it) => rowOf(it, write)), lines = buffer.linesOf(items, write);
      if (rows.flat().some((cell) => ["abcde", "é"].includes(cell))) return assert.equal(lines, undefined);
      const padded = rows.map((row) => row.map((cell, at) => cell[right[at] ? "padStart" : "padEnd"](widths[at])));
      assert.equal(new TextDecoder().decode(lines), padded.map((row) => `${row.join("  ").trimEnd()}\n`).join(""));
    }),
    seeded(1000),
  );
});

Deno.test("--json and --csv have the table's fields, and keep a capture's text inert", async () => {
  const comments = ['=1+1,"x"', "@b\u009b\n"];
  const input = join(
    le.shb(),
    le.idb(101),
    le.epb(T0 * 1e6, ipv4(17, "10.0.0.1", "10.0.0.2", ports(5, 6)), { list: comments.map((it) => le.option(1, it)) }),
    le.spb(payload(30)),
  );
  const print = (verb, ...flags) => must("capseek", [verb, "-", ...flags], { input });
  const json = await print("packets", "--json"), [udp, other] = json.json();
  assert.doesNotMatch(json.out, /\u009b/);
  assert.partialDeepStrictEqual(udp, { protocol: "UDP", source: "10.0.0.1", destinationPort: 6, info: null, comments });
  assert.partialDeepStrictEqual(other, { source: null, sourcePort: null, destination: null, destinationPort: null });
  const { lines } = await print("packets", "--csv");
  assert.equal(lines[0], Object.keys(udp).join());
  assert.ok(lines[1].endsWith(`,UDP,10.0.0.1,5,10.0.0.2,6,,"'=1+1,""x"";' @b\\u009b\\n",,`), lines[1]);
  const none = await print("flows", "--csv", "--port", "7");
  assert.deepEqual([none.lines.length, none.lines[0].split(",").length], [1, 10]);
  assert.match(none.err, /0 flows/);
});
