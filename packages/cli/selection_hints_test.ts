import assert from "node:assert/strict";
import { stripVTControlCharacters } from "node:util";
import { MemoryFile, open } from "capseek";
import { hex, join, le, payload, T0, text } from "testing/bytes.ts";
import { hasLibpcap } from "testing/loopback.ts";
import { ethernet, ipv4, ipv6, ports } from "testing/packets.ts";
import { bash, fails, must, needs, numbers, scratch } from "testing/support.ts";

const ip = ipv4(6, "10.0.0.1", "10.0.0.9", ports(1000, 80));
const ip6 = ethernet(0x86dd, ipv6(6, 5, 6, ports(1000, 80)));

/** A capture of these packets, each cut to `snap` bytes. */
function captureOf(packets, snap = Infinity) {
  const record = (data) => {
    const bytes = le.record(T0, 0, data.subarray(0, snap));
    new DataView(bytes.buffer, bytes.byteOffset).setUint32(12, data.length, true);
    return bytes;
  };
  return join(le.pcapHeader(), packets.map(record));
}

async function select(bytes, query) {
  const warnings = [];
  await using capture = await open(new MemoryFile(bytes), { onWarning: (it) => warnings.push(it) });
  const found = await numbers(capture.packets(query));
  const said = (wanted) => warnings.filter(({ code }) => (code === "NO_MATCH") === wanted).map((it) => it.message);
  return { found, warned: said(false).join("\n"), none: said(true).join() };
}

Deno.test("deep is said of host, port and flow alone", needs(hasLibpcap), async () => {
  const bytes = captureOf([ip6]);
  for (const query of [{ filter: "udp" }, { contains: "absent" }]) {
    const { warned, none } = await select(bytes, { ...query, deep: true });
    assert.match(warned, new RegExp(`^--deep does not apply to --${Object.keys(query)}`));
    assert.doesNotMatch(none, /tunnels/);
  }
  const both = await select(bytes, { port: 1, filter: "udp", deep: true });
  assert.match(both.none, /port 1, also inside tunnels, and the filter "udp"\./);
  assert.match(both.warned, /does not apply to --filter/);
  assert.equal((await select(bytes, { port: 80, contains: "a", deep: true })).warned, "");
});

Deno.test("contains counts the cut packets that did not match, in one warning", async () => {
  const bytes = captureOf(["ab", "xy", "ab....", "a....b", "....ab"].map((it) => text(it)), 4);
  for (const contains of ["ab", { all: ["a", "b"] }]) {
    const { found, warned } = await select(bytes, { contains });
    assert.deepEqual(found, [1, 3]);
    assert.match(warned, /^2 packets that did not match were cut short[^\n]*$/);
  }
  assert.match((await select(bytes, { contains: "ab", reverse: true, limit: 1 })).warned, /cut short/);
});

Deno.test("an empty search explains commas and DNS names", async () => {
  const bytes = captureOf([text("\x03www\x07example\x03com\0")]);
  assert.match((await select(bytes, { contains: "www,com" })).none, /comma .* part of the text/);
  for (const contains of ["www.example.com", ".example.com", "example.com."]) {
    const [, digits] = /--contains-hex (\w+)/.exec((await select(bytes, { contains })).none);
    assert.deepEqual((await select(bytes, { contains: hex(digits) })).found, [1]);
  }
  assert.doesNotMatch((await select(bytes, { contains: "10.0.0.1" })).none, /DNS/);
});

Deno.test("a filter counts the packets that were cut before what it tests", needs(hasLibpcap), async () => {
  const packets = [ip6, ethernet(0x0800, ip), ethernet(0x8100, hex("0005"), ip6.subarray(12))];
  const { found, warned } = await select(captureOf(packets, 42), { filter: "port 80" });
  assert.deepEqual(found, [2]);
  assert.match(warned, /passed over 2 packets cut short/);
  assert.equal((await select(captureOf([ip6], 42), { filter: "ip6" })).warned, "");
  assert.equal((await select(captureOf([ip6], 42), { filter: "ether[500] = 1" })).warned, "");
  assert.equal((await select(captureOf(packets.map((it) => it.subarray(0, 42))), { filter: "port 80" })).warned, "");
  await fails(() => select(captureOf([ip6]), { filter: "port 80,443" }), "INVALID_ARGUMENT", /"or", not a comma/);
});

Deno.test("a filter counts the packets that any tag makes it miss or take", needs(hasLibpcap), async () => {
  const inner = ethernet(0x0800, ip);
  const tagged = {
    "VLAN tag": ethernet(0x8100, hex("0005 0800"), ip),
    "0x9200": ethernet(0x9200, hex("0005 0800"), ip),
    "VN-Tag": ethernet(0x8100, hex("0005 8926 00000000 8100 0006 0800"), ip),
    "E-Tag": ethernet(0x893f, hex("000000000000 0800"), ip),
    "HSR": ethernet(0x892f, hex("00000000 0800"), ip),
    "Cisco metadata": ethernet(0x8909, hex("010100010000 0800"), ip),
    "FabricPath": ethernet(0x8903, hex("0000"), inner, hex("00000000")),
    "PBB": ethernet(0x88e7, hex("00000001"), inner),
    "MACsec": ethernet(0x88e5, hex("2000 00000001 0000000000000001 0800"), ip),
    "SNAP": ethernet(48, hex("aaaa03 000000 0800"), ip),
    "ISL": join(hex("01000c0000 00 000000000001 0050 aaaa03 00000c 0002 0000 0000"), inner),
    "multicast MPLS": ethernet(0x8848, hex("00001140"), ip),
    "pseudowire": ethernet(0x8847, hex("00001140 00000000"), inner),
  };
  for (const [name, packet] of Object.entries(tagged)) {
    const bytes = captureOf([packet]);
    assert.deepEqual((await select(bytes, { port: 80 })).found, [1], name);
    const [missed, taken] = [await select(bytes, { filter: "port 80" }), await select(bytes, { filter: "not tcp" })];
    assert.deepEqual([missed.found, taken.found], [[], [1]], name);
    assert.match(missed.warned, new RegExp(`passed over 1 packet that would match .*${name}.*--host`));
    assert.match(taken.warned, new RegExp(`took 1 packet that would not match .*${name}`));
    assert.equal(missed.warned.includes("write"), name === "VLAN tag", name);
    for (const filter of ["udp", "not udp"]) assert.equal((await select(bytes, { filter })).warned, "", name);
  }
  for (const filter of ["ether proto 0x88e7", "ether proto 35047", "ether[12] = 0x88"]) {
    assert.deepEqual(await select(captureOf([tagged.PBB]), { filter }), { found: [1], warned: "", none: "" });
  }
});

Deno.test("a selection by time counts the packets without one, with or without the index", async () => {
  using temp = scratch();
  const input = join(le.shb(), le.idb(), le.spb(payload(4)), le.epb(T0 * 1e6, payload(4)), le.spb(payload(4)));
  const path = temp.file("a", input);
  const said = async (file, ...flags) => (await must("capseek", ["packets", file, ...flags], { input })).err;
  const scanned = await said("-", "--since", "0");
  assert.match(scanned, /^[^\n]*capture has 2 packets without a time[^\n]*\n$/);
  await must("capseek", ["index", path]);
  assert.equal(await said(path, "--since", "0"), scanned);
  assert.doesNotMatch(await said(path, "--contains", "absent"), /without a time/);
});

Deno.test("a time that is read in another zone than times are shown in gets a note", async () => {
  const input = captureOf([ip6]);
  const cases = [
    ["Europe/Berlin", ["-A", "12:05"], true],
    ["Europe/London", ["-B", "2024-07-01 12:05"], true],
    ["Europe/London", ["-B", "2024-01-01 12:05"], false],
    ["Europe/Berlin", ["-A", "12:05", "--tz", "local"], false],
    ["Europe/Berlin", ["-A", "12:05 UTC", "-B", "+5m"], false],
    ["Asia/Shanghai", ["-A", "12:05 CST"], false],
    ["UTC", ["-A", "12:05"], false],
  ];
  await Promise.all(cases.map(async ([TZ, flags, noted]) => {
    const { err } = await must("capseek", ["packets", "-", ...flags], { input, env: { TZ } });
    assert.equal(/read as local time.*--tz changes both/.test(err), noted, `${TZ} ${flags}`);
  }));
});

Deno.test("a host may be in brackets", async () => {
  for (const host of ["[2001:db8::5]", "[2001:db8::]/64", "::1,[2001:db8::6]"]) {
    assert.deepEqual((await select(captureOf([ip6]), { host })).found, [1]);
  }
  await assert.rejects(() => select(captureOf([ip6]), { host: "[2001:db8::5]:http" }), /as a host/);
});

Deno.test("a narrow table gives up its least useful columns first", needs("script"), async () => {
  using temp = scratch();
  const long = ip6.slice().fill(0x11, 26, 32).fill(0x11, 42, 48);
  const path = temp.file("a", captureOf([long]));
  const titles = async (columns, ...flags) => {
    const script = `script -qec "stty cols ${columns} rows 24; $(printf '%q ' "$@")" /dev/null`;
    const wrapper = [...bash(script), "env", "COLUMNS="];
    const { lines } = await must("capseek", ["packets", path, ...flags], { wrapper, env: { SHELL: "bash" } });
    const table = lines.map((it) => stripVTControlCharacters(it).trimEnd()).filter((it) => !it.startsWith("capseek:"));
    assert.deepEqual(table.filter((line) => line.length > columns), []);
    return table[0];
  };
  assert.match(await titles(85), /Time .*Source +Destination/);
  assert.match(await titles(90, "--tz", "Asia/Tokyo"), /Time .*Source +Destination/);
  assert.doesNotMatch(await titles(65), /Destination|If|Interface|Len/);
});
