import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { parseAddress } from "@capseek/codec";
import { pseudonyms, slice } from "capseek";
import { SAMPLE_KEY } from "testing/crypto_pan.ts";
import { corpus, edited, needs, packetsIn, readAll, scratch, tshark, written } from "testing/support.ts";

const ADDRESSES =
  ("ip.addr ipv6.addr eth.addr wlan.addr sll.src.eth arp.src.hw_mac arp.dst.hw_mac arp.src.proto_ipv4 " +
    "arp.dst.proto_ipv4 icmp.redir_gw icmpv6.nd.ns.target_address icmpv6.nd.na.target_address icmpv6.opt.linkaddr " +
    "ipv6.routing.src.addr dns.a dns.aaaa dhcp.ip.your dhcp.hw.mac_addr").split(" ");
const SAME =
  "frame.time_epoch frame.len tcp.stream tcp.seq_raw tcp.ack_raw tcp.len tcp.analysis.flags tcp.analysis.ack_rtt tcp.options.timestamp.tsval udp.stream"
    .split(" ");
/** tshark shows the ports of a datagram on its last fragment if it can join them, and otherwise on its first. */
const EACH_FRAGMENT = ["-o", "ip.defragment:FALSE", "-o", "ipv6.defragment:FALSE"];
const CHECKSUMS = ["ip", "tcp", "udp"];

/** Every public capture that reads without an error, with its anonymised form. */
async function captures(options) {
  const shared = `${corpus}/..`, found = [];
  for (
    const name of fs.readdirSync(shared, { recursive: true }).filter((it) => /\.(pcap|pcapng|ntar|cap)$/.test(it))
      .sort()
  ) {
    const input = fs.readFileSync(`${shared}/${name}`), { packets, error } = await readAll(input);
    if (error) continue;
    const { bytes } = await edited(slice, input, { anonymize: SAMPLE_KEY, ...options });
    found.push({ name, packets, bytes: Buffer.from(bytes), after: await packetsIn(bytes) });
  }
  return found;
}

/** Starting tshark takes longer than reading a capture, so it gets all as one. */
async function fieldsOf(lists, fields, ...flags) {
  using temp = scratch();
  const bytes = await written(async (writer) => {
    const section = await writer.createSection(),
      linkTypes = [...new Set(lists.flat().map(({ linkType }) => linkType))];
    const interfaces = await Promise.all(linkTypes.map((linkType) => section.addInterface({ linkType })));
    for (const { linkType, data, originalLength, timestampNs } of lists.flat()) {
      const time = timestampNs > 0n && timestampNs < 2n ** 62n ? timestampNs : 0n;
      await section.writePacket({
        interface: interfaces[linkTypes.indexOf(linkType)],
        data: data.subarray(0, originalLength),
        originalLength,
        timestampNs: time,
      });
    }
  });
  const rows = await tshark(temp.file("all.pcapng", bytes), fields, ...flags);
  assert.equal(rows.length, lists.flat().length);
  return lists.map(({ length }) => rows.splice(0, length));
}

Deno.test(
  "no address that tshark finds in a public capture is in its anonymised bytes",
  needs("corpus", "tshark"),
  async () => {
    const all = await captures(), others = await captures({ anonymize: new Uint8Array(32) }), faults = [];
    const before = await fieldsOf(all.map(({ packets }) => packets), [...SAME, ...ADDRESSES], ...EACH_FRAGMENT);
    const after = await fieldsOf(all.map(({ after }) => after), SAME, ...EACH_FRAGMENT);
    let addressCount = 0;
    for (const [at, { name, bytes }] of all.entries()) {
      const texts = [...new Set(before[at].flatMap((row) => row.slice(SAME.length).join().split(",")))].filter(Boolean);
      const fakes = await pseudonyms(SAMPLE_KEY, texts);
      for (const text of texts.filter((it) => !fakes.includes(it))) {
        const address = parseAddress(text, /^(\w\w:){5}\w\w$/.test(text) ? 6 : text.includes(":") ? 16 : 4);
        addressCount++;
        if (bytes.includes(text)) faults.push(`${name} has ${text} as text`);
        for (let hit = -1; (hit = bytes.indexOf(address, hit + 1)) >= 0;) {
          // A new checksum may spell an address by chance, but not with two keys. What has stayed does not depend on the key.
          if (others[at].bytes.indexOf(address, hit) === hit) faults.push(`${name} has ${text} at ${hit}`);
        }
      }
      const changed = after[at].findIndex((row, packet) =>
        row.join() !== before[at][packet].slice(0, SAME.length).join()
      );
      if (changed >= 0) {
        faults.push(
          `${name}: packet ${changed + 1} was ${before[at][changed].slice(0, SAME.length)}, and is ${
            after[at][changed]
          }`,
        );
      }
    }
    assert.deepEqual(faults, []);
    assert.ok(all.length > 200 && addressCount > 1000, `${all.length} captures, ${addressCount} addresses`);
  },
);

Deno.test(
  "with keepPayload, tshark judges each checksum of the public captures as before",
  needs("corpus", "tshark"),
  async () => {
    const all = await captures({ keepPayload: true });
    const fields = [...CHECKSUMS, "icmp", "icmpv6"].map((it) => `${it}.checksum.status`);
    const flags = CHECKSUMS.flatMap((it) => ["-o", `${it}.check_checksum:TRUE`]);
    const [before, after] = await Promise.all(
      ["packets", "after"].map((key) => fieldsOf(all.map((it) => it[key]), fields, ...flags)),
    );
    const faults = all.flatMap(({ name }, at) => {
      const changed = after[at].findIndex((row, packet) => row.join(" ") !== before[at][packet].join(" "));
      return changed < 0
        ? []
        : `${name}: packet ${changed + 1} was ${before[at][changed].join("|")}, and is ${after[at][changed].join("|")}`;
    });
    assert.deepEqual(faults, []);
  },
);
