import assert from "node:assert/strict";
import { MemoryFile } from "capseek";
import { openSource } from "@capseek/handlers";
import { le } from "testing/bytes.ts";
import { hasOutdatedEnd, KNOWS_PCAP_VARIANTS } from "./outdated_end.ts";

Deno.test("hasOutdatedEnd doubts only the stops that good pcap could cause", async () => {
  const doubts = async (header, code, packetCount, more) => {
    const source = await openSource(new MemoryFile(le.pcapHeader(header)), {});
    return await hasOutdatedEnd(source, { format: "pcap", stop: code && { code }, packetCount, ...more });
  };
  assert.equal(await doubts({}, "MALFORMED", 1), true);
  assert.equal(await doubts({ minor: 3 }, "TORN_TAIL", 500), true);
  assert.equal(await doubts({ link: 220 }, "MALFORMED", 500), true);
  assert.equal(await doubts({}, "MALFORMED", 500), false);
  assert.equal(await doubts({}, undefined, 1), false);
  assert.equal(await doubts({}, "MALFORMED", 1, KNOWS_PCAP_VARIANTS), false);
});
