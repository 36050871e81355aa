// Every way to store a list of packets. A new kind of input joins same_packets_test.ts with one entry in STORAGES.
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { be, hex, join, le } from "./bytes.ts";
import { mockBucket } from "./s3.ts";
import { must, trickle } from "./support.ts";

const pcap = (packets, b = le) =>
  join(
    b.pcapHeader(),
    packets.map(({ timestampNs: ns, data }) => b.record(ns / 1_000_000_000n, ns / 1000n % 1_000_000n, data)),
  );

const pcapng = (packets, b = le) =>
  join(b.shb(), b.idb(), packets.map(({ timestampNs, data }) => b.epb(timestampNs / 1000n, data)));

/** Three ranges of unequal length. */
const thirds = (packets) => [packets.slice(0, 40), packets.slice(40, -70), packets.slice(-70)];

const sections = (packets) => join(thirds(packets).map((part, at) => pcapng(part, at % 2 ? be : le)));

/** The files of a rotation, by name. */
const rotated = (packets) => Object.fromEntries(thirds(packets).map((part, at) => [`f${at + 1}.pcap`, pcap(part)]));

const compress = async (program, input) => (await must(program, ["-c"], { input })).bytes;

/** Writes files into the folder, and returns the folder. */
function fill(folder, files) {
  for (const [name, bytes] of Object.entries(files)) fs.writeFileSync(`${folder}/${name}`, bytes);
  return folder;
}

/** One file, whose bytes `make` gives. */
const file = (name, make, needs) => ({
  needs,
  store: async (packets, folder) => `${fill(folder, { [name]: await make(packets) })}/${name}`,
});

/** A rotation's folder, with the files that `more` adds or replaces. */
const rotation = (more, needs) => ({
  needs,
  async store(packets, folder) {
    const files = rotated(packets);
    return fill(folder, { ...files, ...await more(files, packets) });
  },
});

/** The same folder, as the names that a shell makes of `DIR/*`. */
const expanded = (storage) => ({
  ...storage,
  input: (folder) => fs.readdirSync(folder).filter((name) => name[0] !== ".").sort().map((name) => `${folder}/${name}`),
});

/** What macOS adds to an archive for each file that has attributes. */
const APPLE_DOUBLE = join(hex("00051607 00020000"), "Mac OS X        ", new Uint8Array(60));

const archive = (name, program, flags) => ({
  needs: [program],
  async store(packets, folder) {
    fs.mkdirSync(`${folder}/case`);
    const files = { ...rotated(packets), "._f1.pcap": APPLE_DOUBLE };
    fill(`${folder}/case`, files);
    // The members are named, so that every file system gives the same archive, with the latest packets first.
    const members = Object.keys(files).reverse().map((name) => `case/${name}`);
    await must(program, [...flags, name, "case", ...members], { cwd: folder });
    fs.rmSync(`${folder}/case`, { recursive: true });
    return `${folder}/${name}`;
  },
});

const pipe = (make) => ({ isStream: true, store: make, input: (bytes) => trickle(bytes, 4093) });

const COMPRESSORS = { gzip: "gz", zstd: "zst", lz4: "lz4", xz: "xz", bzip2: "bz2" };

const links = {
  store(packets, folder) {
    fill(folder, rotated(packets));
    fs.symlinkSync("f3.pcap", `${folder}/latest.pcap`);
    fs.linkSync(`${folder}/f1.pcap`, `${folder}/hard.pcap`);
    return folder;
  },
};
const copy = rotation((files) => ({ "f2.pcap.gz": gzipSync(files["f2.pcap"]) }));
const justOpened = rotation(() => ({
  "f4.pcap.lz4": hex("04224d18 6440a7"),
  "f5.pcap.gz": hex("1f8b0800 00000000 0003"),
}));
const empty = rotation(() => ({ "f4.pcap": new Uint8Array(0) }));

/**
 * `store(packets, folder, cleanup)` stores the packets, and `input` turns its result into what a command is given, anew
 * for each command. `needs` lists programs, and `isStream` marks what can be read only once and forwards.
 */
export const STORAGES = {
  "one pcap": file("one.pcap", pcap),
  "one pcapng": file("one.pcapng", pcapng),
  "several sections": file("one.pcapng", sections),
  ...Object.fromEntries(
    Object.entries(COMPRESSORS).map(([program, ending]) => [
      `one file in ${program}`,
      file(`one.pcapng.${ending}`, (packets) => compress(program, sections(packets)), [program]),
    ]),
  ),
  "rotated files": rotation(() => ({})),
  "a ring whose names have wrapped, in mixed formats": {
    store(packets, folder) {
      const [first, second, third] = thirds(packets);
      return fill(folder, { ring1: pcap(first, be), ring2: sections(second), ring0: gzipSync(pcapng(third)) });
    },
  },
  "rotated files in every compression": {
    needs: Object.keys(COMPRESSORS),
    async store(packets, folder) {
      const size = Math.ceil(packets.length / Object.keys(COMPRESSORS).length);
      for (const [at, [program, ending]] of Object.entries(COMPRESSORS).entries()) {
        const part = pcap(packets.slice(at * size, at * size + size));
        fill(folder, { [`f${at}.pcap.${ending}`]: await compress(program, part) });
      }
      return folder;
    },
  },
  "a folder with a symbolic and a hard link": links,
  "a file beside its compressed copy": copy,
  "a file beside a compressed copy of another name": rotation(
    async (files) => ({ "backup.zst": await compress("zstd", files["f2.pcap"]) }),
    ["zstd"],
  ),
  "a file beside a half-written compressed copy": rotation((files) => {
    const whole = gzipSync(files["f2.pcap"]);
    return { "f2.pcap.gz": whole.subarray(0, whole.length >> 1) };
  }),
  "a file beside a like-named compressed file of other packets": rotation((_, packets) => {
    const [, second] = thirds(packets);
    return { "f2.pcap": pcap(second.slice(0, 500)), "f2.pcap.gz": gzipSync(pcap(second.slice(500))) };
  }),
  "a folder with compressed files that were just opened": justOpened,
  "a folder with an empty file": empty,
  "the names of rotated files": expanded(rotation(() => ({}))),
  "the names of files and links": expanded(links),
  "the names of files and a compressed copy": expanded(copy),
  "the names of files, some just opened": expanded(justOpened),
  "the names of files, one empty": expanded(empty),
  "a glob": { ...rotation((files) => ({ "other.pcap": files["f1.pcap"] })), input: (folder) => `${folder}/f*.pcap` },
  "a zip beside what was unpacked from it": {
    needs: ["zip"],
    async store(packets, folder) {
      await must("zip", ["-q", "all.zip", ...Object.keys(rotated(packets))], { cwd: fill(folder, rotated(packets)) });
      return folder;
    },
  },
  "a zip": archive("case.zip", "zip", ["-q"]),
  "a tar": archive("case.tar", "tar", ["--no-recursion", "-cf"]),
  "a tar.gz": archive("case.tar.gz", "tar", ["--no-recursion", "-czf"]),
  "a pipe": pipe((packets) => sections(packets)),
  "a compressed pipe": pipe((packets) => gzipSync(pcap(packets))),
  "a bucket": { store: async (packets, _, cleanup) => cleanup.use(await mockBucket(rotated(packets))).root },
};
