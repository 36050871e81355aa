import assert from "node:assert/strict";
import zlib from "node:zlib";
import { follow, open } from "capseek";
import { join, kinds, le, parts, payload, T0, T0_NS } from "testing/bytes.ts";
import { ipv4, ports } from "testing/packets.ts";
import { fails, numbers, scratch, startCli, until } from "testing/support.ts";

/** Follows in the background until it is disposed of. */
function follower(path) {
  const controller = new AbortController();
  const state = { seen: [], warnings: [] };
  const options = { pollMs: 2, signal: controller.signal, onWarning: ({ code }) => state.warnings.push(code) };
  const running = assert.rejects(async () => {
    for await (const packet of follow(path, options)) state.seen.push([packet.number, packet.capturedLength]);
  }, { name: "AbortError" });
  state.reach = (count) => until(() => state.seen.length >= count);
  state[Symbol.asyncDispose] = () => (controller.abort(), running);
  return state;
}

const append = (path, ...bytes) => Deno.writeFileSync(path, join(bytes), { append: true });
const settle = () => new Promise((resolve) => setTimeout(resolve, 20));

for (const { b, format } of kinds) {
  Deno.test(`follow waits at a half-written block, and notices rotation (${format}, ${b.order})`, async () => {
    using temp = scratch();
    const [first, second, third] = [10, 20, 300].map((size) => parts(b, format, 3, () => size));
    const path = temp.file("a", new Uint8Array(0));
    await using watching = follower(path);
    for (const byte of join(first.header, first.packets[0])) append(path, [Uint8Array.of(byte)]), await null;
    await watching.reach(1);
    append(path, first.packets[1].subarray(0, 20));
    await settle();
    assert.equal(watching.seen.length, 1);
    append(path, first.packets[1].subarray(20));
    await watching.reach(2);

    append(path, first.packets[2]);
    Deno.renameSync(path, temp.path("a.1"));
    temp.file("a", second.bytes);
    await watching.reach(6);
    temp.file("a", third.bytes);
    await watching.reach(9);
    assert.deepEqual(watching.seen, [10, 20, 300].flatMap((size) => [1, 2, 3].map((number) => [number, size])));
    assert.deepEqual(watching.warnings, ["ROTATED", "ROTATED"]);
  });
}

Deno.test("follow does not take a section length being filled in for rotation", async () => {
  using temp = scratch();
  const writer = await open(temp.path("a"), "w");
  await writer.createSection();
  await writer.flush();
  await using watching = follower(temp.path("a"));
  await settle();
  await writer.close();
  await settle();
  await using again = await open(temp.path("a"), "a");
  const section = await again.continueSection();
  await section.addInterface({ linkType: 1 });
  await section.writePacket({ timestampNs: T0_NS, data: payload(1) });
  await again.close();
  await watching.reach(1);
  assert.deepEqual(watching.warnings, []);
});

Deno.test("follow ends at a limit, and fails on damage or what it cannot follow", async () => {
  using temp = scratch();
  const { bytes } = parts(le, "pcapng", 5);
  assert.deepEqual(await numbers(follow(temp.file("a", bytes), { from: 2, limit: 2 })), [2, 3]);
  await fails(numbers(follow(temp.file("b", join(bytes, payload(99))))), "TOO_LARGE");
  await fails(numbers(follow(temp.file("c", zlib.gzipSync(bytes)))), "UNSUPPORTED", /compressed/);
  await fails(numbers(follow(temp.path("none"))), "NOT_FOUND");
});

Deno.test("packets prints each packet as it arrives, from a pipe or with --follow", async () => {
  using temp = scratch();
  const { header, packets } = parts(le, "pcap", 3);
  const path = temp.file("a", header);
  const piped = startCli(["packets", "-", "--json"]);
  const following = startCli(["packets", path, "--follow", "--count", "3", "--json"]);
  await piped.stdin.write(header);
  for (const [at, packet] of packets.entries()) {
    await piped.stdin.write(packet);
    append(path, packet);
    await until(() => [piped, following].every(({ out }) => out.includes(`"number":${at + 1},`)));
  }
  assert.deepEqual([await piped.end(), await following.end()], [0, 0]);
});

Deno.test("a followed flow and a relative time keep their meaning across rotation", async () => {
  using temp = scratch();
  const packet = (seconds, port) => le.record(T0 + seconds, 0, ipv4(17, "10.0.0.1", "10.0.0.2", ports(port, 9)));
  const header = le.pcapHeader({ link: 101 });
  const path = temp.file("a", join(header, packet(0, 7), packet(1, 8), packet(2, 7)));
  const packets = follow(path, { flow: 1, since: { afterFirstNs: 2_000_000_000n }, limit: 2, pollMs: 2 });
  assert.equal((await packets.next()).value.number, 3);
  // The same sizes and the same last bytes: only the times differ.
  temp.file("a", join(header, packet(3, 8), packet(4, 7), packet(5, 7)));
  assert.deepEqual(await numbers(packets), [2]);
});
