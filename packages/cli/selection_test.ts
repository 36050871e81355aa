import assert from "node:assert/strict";
import { hex, join, le, parts, payload, T0 } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { cli, must, refused, sample, scratch, startCli, until } from "testing/support.ts";

/** A packet a minute from 2023-11-14T22:13:20Z on, for three hours. */
const minutes = join(le.pcapHeader(), Array.from({ length: 180 }, (_, at) => le.record(T0 + at * 60, 0, payload(20))));
const listed = async (args, options) => {
  const { json, err } = await must("capseek", ["packets", ...args, "--json"], { env: { TZ: "UTC" }, ...options });
  return { numbers: json().map(({ number }) => number), err };
};

Deno.test("times of day, zones, --last and editcap's short flags select, from a file or a pipe", async () => {
  using temp = scratch();
  const path = temp.file("a", minutes);
  const cases = [
    [["-A", "22:15", "-B", "22:17"], [3, 4]],
    [["--since", "23:15", "--tz", "Europe/Berlin", "-c", "1"], [3]],
    [["--last", "2"], [179, 180]],
    [["--last", "2m"], [178, 179, 180]],
    [["--last", "2", "--until", "+5m"], [4, 5]],
    [["--packets", "3,1", "--packets", "179-"], [1, 3, 179, 180]],
  ];
  await Promise.all(cases.map(async ([flags, numbers]) => {
    assert.deepEqual(await listed([path, ...flags]), { numbers, err: "" });
    assert.deepEqual(await listed(["-", ...flags], { input: minutes }), { numbers, err: "" });
  }));
  assert.deepEqual((await listed([path, "--since", "01:11"])).numbers, [179, 180]);
  assert.match((await must("capseek", ["info", path, "--tz", "Asia/Tokyo"])).out, /2023-11-15T07:13:20.0+\+09:00/);
});

Deno.test("an empty result says how it was understood, and a time that is years off is shown with the span", async () => {
  using temp = scratch();
  const span = "180 packets, from 2023-11-14T22:13:20.000000000Z to 2023-11-15T01:12:20.000000000Z";
  for (const file of [temp.file("a", minutes), "-"]) {
    const said = async (...flags) => (await listed([file, ...flags], { input: minutes })).err;
    assert.match(
      await said("--until", "20260302"),
      new RegExp(`No packet matches: before 1970-08-23T.*${span}. A bare`),
    );
    assert.match(
      await said("--since", "20260302"),
      new RegExp(`more than a year from the capture: at or after 1970.*${span}`),
    );
    assert.match(
      await said("--host", "10.0.0.1,::1", "--port", "80", "--port", "90"),
      /host 10.0.0.1 or ::1, and port 80, and port 90\./,
    );
  }
  const { err } = await must("capseek", ["slice", sample, "--contains-hex", "de:ad:be:ef", "-w", temp.path("b")]);
  assert.match(err, /No packet matches: containing the bytes deadbeef. The capture has 112 packets/);
});

Deno.test("a selection that cannot be understood is wrong usage", async () => {
  const cases = [
    ["--port", "80,x"],
    ["--port", "9-8"],
    ["--host", "10.1"],
    ["--contains-hex", "abc"],
    ["--flow", "0"],
    ["--last", "soon"],
    ["--tz", "Mars/Olympus"],
    ["--since", "3/5/2024"],
    ["--contains", ""],
  ];
  await Promise.all(cases.map(async (flags) => {
    const { code, err } = await cli(["packets", sample, ...flags]);
    assert.deepEqual([code, err.trimEnd().split("\n").length], [2, 1], `${flags}: ${err}`);
  }));
});

Deno.test("an interface is found by name in whichever section, and a wrong name gets the right ones", async () => {
  const named = (name) => le.idb(1, 0, [le.option(2, name)]);
  const packet = (id) => le.epb(1, payload(4), { id });
  const input = join(
    le.shb(),
    named("eth0"),
    named("wlan0"),
    packet(0),
    packet(1),
    le.shb(),
    named("wlan0"),
    packet(0),
  );
  assert.deepEqual((await listed(["-", "--interface", "wlan0"], { input })).numbers, [2, 3]);
  assert.match(
    (await refused(["packets", "-", "--interface", "eth1"], { input })).err,
    /interface eth1: the capture has eth0, wlan0/,
  );
});

Deno.test("the listing has ARP addresses and TCP flags, and show has the layers", async () => {
  const arp = ethernet(0x0806, hex("0001 0800 0604 0001 000000000001 0a000001 000000000000 0a000002"));
  const syn = ports(1, 2).fill(2, 13, 14);
  const input = join(
    le.pcapHeader(),
    le.record(1, 0, arp),
    le.record(2, 0, ethernet(0x0800, ipv4(6, "10.0.0.3", "10.0.0.4", syn))),
  );
  assert.match(
    (await must("capseek", ["packets", "-"], { input })).out,
    /ARP +10.0.0.1 +10.0.0.2 .*who has 10.0.0.2\? tell 10.0.0.1\n.*TCP .* SYN\n/,
  );
  assert.match(
    (await must("capseek", ["show", "-", "2"], { input })).out,
    /0000 +14 +Ethernet.*\n +000e +20 +IPv4.*\n +0022 +20 +TCP/,
  );
  assert.match((await listed(["-", "--host", "10.0.0.1"], { input })).err, /1 of them is ARP.*--filter 'arp host/);
});

Deno.test("--follow --last 0 starts at the end, and waits for a file that is not there yet", async () => {
  using temp = scratch();
  const { header, packets } = parts(le, "pcapng", 3000);
  const path = temp.path("a");
  const follow = (...flags) => startCli(["packets", path, "--follow", "--json", ...flags]);
  const numbers = ({ out }) => out.split("\n").filter(Boolean).map((line) => JSON.parse(line).number);
  const early = follow("--last", "0", "--count", "2");
  await until(() => early.err.includes("not there yet"));
  temp.file("a", join(header, packets.slice(0, -1)));
  assert.deepEqual([await early.end(), numbers(early)], [0, [1, 2]]);
  const late = follow("--last", "1", "--count", "2");
  await until(() => late.out !== "");
  Deno.writeFileSync(path, packets.at(-1), { append: true });
  assert.deepEqual([await late.end(), numbers(late)], [0, [2999, 3000]]);
});
