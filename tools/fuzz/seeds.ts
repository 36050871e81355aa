import zlib from "node:zlib";
import { MemoryFile, type NewBlock, open, slice } from "capseek";

const testdata = new URL("../../testdata/", import.meta.url);

/** Every block type, several options each, in two byte orders. */
async function everyBlock(data: Uint8Array): Promise<Uint8Array> {
  const comment = { name: "comment", value: "a comment" } as const;
  const custom = { name: "customDataNoCopy", value: { enterpriseNumber: 32473, data: data.subarray(0, 5) } } as const;
  const packet = { interfaceId: 1, ticks: 1n << 40n, originalLength: data.length, data };
  const blocks: NewBlock[] = [
    { kind: "interfaceDescription", linkType: 1, snapLength: 0 },
    {
      kind: "interfaceDescription",
      linkType: 113,
      snapLength: 999,
      options: [
        { name: "timestampResolution", value: { base: 2, exponent: 20 } },
        { name: "timestampOffset", value: -5n },
        { name: "filter", value: { program: [{ code: 6, jt: 0, jf: 0, k: 1 }] } },
        { name: "ipv6Address", value: { address: "::1", prefixLength: 128 } },
      ],
    },
    {
      kind: "nameResolution",
      records: [{ family: "ipv4", address: "127.0.0.1", names: ["a", "b"] }],
      options: [comment],
    },
    { kind: "decryptionSecrets", secretsType: 1, data: data.subarray(0, 9), options: [custom] },
    { kind: "enhancedPacket", ...packet, options: [comment, custom, { name: "dropCount", value: 1n }] },
    { kind: "obsoletePacket", ...packet, dropCount: 2, options: [{ name: "flags", value: { direction: "inbound" } }] },
    { kind: "simplePacket", ...packet },
    { kind: "unknown", type: 0x80000001, data: data.subarray(0, 8) },
    { kind: "customNoCopy", enterpriseNumber: 32473, data: data.subarray(0, 4) },
    { kind: "journalExport", data: new TextEncoder().encode("__REALTIME_TIMESTAMP=1\nMESSAGE=hello\n") },
    { kind: "interfaceStatistics", interfaceId: 1, ticks: 0n, options: [{ name: "osDropped", value: 3n }] },
  ];
  const file = new MemoryFile();
  await using writer = await open(file, "w");
  for (const byteOrder of ["little", "big"] as const) {
    const section = await writer.createSection({ byteOrder, options: [comment] });
    for (const block of blocks) await section.writeBlock(block);
  }
  await writer.close();
  return file.bytes();
}

/** The captures that mutations start from, all made from the project's own test data. */
export async function loadSeeds(): Promise<Uint8Array[]> {
  const sample = await Deno.readFile(new URL("loopback.pcapng", testdata));
  await using capture = await open(sample);
  const mixed = await everyBlock((await capture.packet(4))!.data);
  const [pcap, pcapng] = [new MemoryFile(), new MemoryFile()];
  await slice(capture, pcap, { from: 40, to: 70, format: "pcap" });
  await slice(capture, pcapng, { from: 43, to: 69 });
  const plain = [mixed, mixed, mixed, pcap.bytes(), pcap.bytes(), pcapng.bytes()];
  const lz4 = await Deno.readFile(new URL("loopback.pcapng.lz4", testdata));
  return [...plain, ...plain, zlib.gzipSync(mixed), zlib.zstdCompressSync(mixed), lz4];
}
