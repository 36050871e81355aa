import assert from "node:assert/strict";
import { compileFilter, LinkType, openLive, record } from "capseek";
import { canCapture, hasLibpcap, loopback, talker } from "testing/loopback.ts";
import { must, needs, scratch, tshark, until } from "testing/support.ts";

const textOf = ({ data }) => new TextDecoder().decode(data.subarray(42));

Deno.test("setFilter changes a running capture's filter, and loses no waiting packet", needs(canCapture), async () => {
  await using first = await talker();
  await using second = await talker();
  await using live = await openLive(loopback, { filter: first.filter, timeout: 0 });
  await first.send("first, before");
  await second.send("second, before");
  await until(() => live.statistics().received > 0);
  assert.throws(() => live.setFilter("udp port"), /Cannot compile the filter "udp port"/);
  await first.send("first, after the mistake");
  await until(() => live.statistics().received > 2);
  live.setFilter(second.filter, { optimize: false });
  await first.send("first, after");
  await second.send("second, after");
  const texts = [];
  for await (const packet of live) if (texts.push(textOf(packet)) === 3 || texts.includes("second, after")) break;
  assert.deepEqual(texts, ["first, before", "first, after the mistake", "second, after"]);
  await live.close();
  assert.throws(() => live.setFilter("udp"), { code: "CLOSED" });
});

Deno.test(
  "compileFilter takes a netmask and the optimiser, as tcpdump does",
  needs(hasLibpcap, "tcpdump"),
  async () => {
    const toAddress = (...address) => Uint8Array.of(0x45, ...new Uint8Array(15), ...address);
    const matches = async (netmask) =>
      (await compileFilter("ip broadcast", { linkType: LinkType.RAW, netmask })).matches(toAddress(192, 0, 2, 255));
    assert.deepEqual([await matches("255.255.255.0"), await matches("255.255.0.0"), await matches()], [
      true,
      false,
      false,
    ]);
    await assert.rejects(matches("24"), /Cannot use "24" as a netmask/);
    for (const optimize of [true, false]) {
      const { program } = await compileFilter("tcp port 80", { linkType: LinkType.ETHERNET, optimize });
      const { lines } = await must("tcpdump", ["-ddd", "-y", "EN10MB", ...optimize ? [] : ["-O"], "tcp port 80"]);
      assert.deepEqual(program.map(({ code, jt, jf, k }) => [code, jt, jf, k].join(" ")), lines.slice(1));
    }
  },
);

Deno.test(
  "a capture on any has the loopback's packets",
  needs(canCapture, Deno.build.os === "linux", "tshark"),
  async () => {
    using temp = scratch();
    await using udp = await talker();
    const [path, warnings] = [temp.path("any.pcapng"), []];
    const { packetCount } = await record("any", path, {
      ...{ filter: `(${udp.filter}) and src host 127.0.0.1 and dst host 127.0.0.1`, limit: 2, durationMs: 30_000 },
      onStart: () => void udp.send("a", "b"),
      onWarning: (warning) => warnings.push(warning),
    });
    assert.deepEqual([packetCount, warnings], [2, []]);
    const rows = await tshark(path, ["frame.interface_name", "sll.hatype", "udp.payload"]);
    assert.deepEqual(rows, [["any", "772", "61"], ["any", "772", "62"]]);
  },
);
