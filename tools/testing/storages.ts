// Every way to store a list of packets. A new kind of input joins same_packets_test.ts with one entry in STORAGES.
import fs from "node:fs";
import { gzipSync } from "node:zlib";
import { be, hex, join, le, orders } from "./bytes.ts";
import { udpConversation } from "./conversations.ts";
import { zipInDeflate64 } from "./archives/deflate64.ts";
import { stored } from "./questions.ts";
import { mockBucket } from "./s3.ts";
import { must, trickle } from "./support.ts";

const pcap = (packets, b = le) =>
  join(
    b.pcapHeader(),
    packets.map(({ timestampNs: ns, data }) => b.record(ns / 1_000_000_000n, ns / 1000n % 1_000_000n, data)),
  );

const pcapng = (packets, b = le) =>
  join(
    [b.shb(), b.idb(), b.idb()],
    packets.map(({ timestampNs, data, interfaceId }) => b.epb(timestampNs / 1000n, data, { id: interfaceId })),
  );

const sections = (parts) => join(parts.map((part, at) => pcapng(part, orders[at % 2])));

const halves = (packets) => [packets.slice(0, packets.length >> 1), packets.slice(packets.length >> 1)];

/** The files of a rotation, by name. */
const rotated = (parts) => Object.fromEntries(parts.map((part, at) => [`f${at + 1}.pcap`, pcap(part)]));

/** A layout lists a storage's sections. A pcap file is one section with one interface, and ours in pcapng have two. */
export const inPcap = (parts, { order } = le) => parts.map((packets) => ({ packets, interfaceCount: 1, order }));
const inPcapng = (parts) => parts.map((packets, at) => ({ packets, interfaceCount: 2, order: orders[at % 2].order }));

/** One plain file with the sections and interfaces of a layout. */
export const plainFileOf = (layout) =>
  join(layout.map(({ packets, interfaceCount }) => [
    le.shb(),
    Array(interfaceCount).fill(le.idb()),
    packets.map((it) => le.epb(it.timestampNs / 1000n, it.data, { id: it.interfaceId % interfaceCount })),
  ]));

/** The ways to put all parts in one file. */
const ONE_PCAP = { make: (parts) => pcap(parts.flat()), layout: (parts) => inPcap([parts.flat()]) };
const ONE_PCAPNG = { make: (parts) => pcapng(parts.flat()), layout: (parts) => inPcapng([parts.flat()]) };
const SECTIONS = { make: sections, layout: inPcapng };

const compress = async (program, input) => (await must(program, ["-c"], { input })).bytes;

/** Writes files into the folder, and returns the folder. */
function fill(folder, files) {
  for (const [name, bytes] of Object.entries(files)) fs.writeFileSync(`${folder}/${name}`, bytes);
  return folder;
}

/** One file, which `program` compresses if it is given. */
const file = (name, { make, layout }, program) => ({
  needs: program && [program],
  layout,
  async store(parts, folder) {
    return `${fill(folder, { [name]: program ? await compress(program, make(parts)) : make(parts) })}/${name}`;
  },
});

/** A rotation's folder, with the files that `more` adds or replaces. */
const rotation = (more, rest) => ({
  ...rest,
  async store(parts, folder) {
    const files = rotated(parts);
    return fill(folder, { ...files, ...await more(files, parts) });
  },
});

/** The warning of a listing that leaves files out. `reasons` has their names, and why. */
const passedOver = (reasons, code = "NOT_A_CAPTURE") => () => {
  const named = Object.entries(reasons).map(([name, why]) => `DIR/${name} (${why})`);
  return [`${code}: ${named.length} ${named.length === 1 ? "file is" : "files are"} passed over: ${named.join(", ")}`];
};

/** The same folder, as the names that a shell makes of `DIR/*`. */
const expanded = (storage) => ({
  ...storage,
  input: (folder) => fs.readdirSync(folder).filter((name) => name[0] !== ".").sort().map((name) => `${folder}/${name}`),
});

/** What macOS adds to an archive for each file that has attributes. */
const APPLE_DOUBLE = join(hex("00051607 00020000"), "Mac OS X        ", new Uint8Array(60));

const archive = (name, program, flags) => ({
  needs: [program],
  async store(parts, folder) {
    fs.mkdirSync(`${folder}/case`);
    const files = { ...rotated(parts), "._f1.pcap": APPLE_DOUBLE };
    fill(`${folder}/case`, files);
    // The members are named, so that every file system gives the same archive, with the latest packets first.
    const members = Object.keys(files).reverse().map((name) => `case/${name}`);
    await must(program, [...flags, name, "case", ...members], { cwd: folder });
    fs.rmSync(`${folder}/case`, { recursive: true });
    return `${folder}/${name}`;
  },
});

const pipe = ({ make, layout }, encode = (bytes) => bytes) => ({
  isStream: true,
  layout,
  store: (parts) => encode(make(parts)),
  input: (bytes) => trickle(bytes, 4093),
  warnings({ commandName, query: { section, to }, layout }) {
    // A stream is read only as far as the selection goes. The other edits keep no keys, or copy all of it first.
    const last = section ?? 1 + layout.findIndex(({ packets }) => to <= packets.at(-1).number);
    if (!["slice", "merge", "split"].includes(commandName) || last === 0 || last === layout.length) return [];
    return [
      `NOT_COPIED: The stream is not read beyond section ${last}, so any TLS keys in later sections are left out; ` +
      "save it as a file to keep them",
    ];
  },
});

const COMPRESSORS = { gzip: "gz", zstd: "zst", lz4: "lz4", xz: "xz", bzip2: "bz2" };

const links = {
  store(parts, folder) {
    fill(folder, rotated(parts));
    fs.symlinkSync("f3.pcap", `${folder}/latest.pcap`);
    fs.linkSync(`${folder}/f1.pcap`, `${folder}/hard.pcap`);
    return folder;
  },
  warnings: passedOver({
    "hard.pcap": "it is DIR/f1.pcap under another name",
    "latest.pcap": "it is DIR/f3.pcap under another name",
  }),
};
const copyOfSecond = (name) => passedOver({ [name]: "it is a copy of DIR/f2.pcap" });
const copy = rotation((files) => ({ "f2.pcap.gz": gzipSync(files["f2.pcap"]) }), {
  warnings: copyOfSecond("f2.pcap.gz"),
});
const UNSTARTED = "it is cut short before its first packet";
const justOpened = rotation(() => ({
  "f4.pcap.lz4": hex("04224d18 6440a7"),
  "f5.pcap.gz": hex("1f8b0800 00000000 0003"),
}), { warnings: passedOver({ "f4.pcap.lz4": UNSTARTED, "f5.pcap.gz": UNSTARTED }) });
const empty = rotation(() => ({ "f4.pcap": new Uint8Array(0) }), {
  warnings: passedOver({ "f4.pcap": "it is empty" }),
});

/** Makes a file grow in steps, and stores the tables of `input` before each step but the first. */
async function grow(path, bytes, input) {
  for (const share of [0.3, 0.6, 1]) {
    if (fs.existsSync(path)) await stored(input);
    fs.appendFileSync(path, bytes.subarray(fs.existsSync(path) ? fs.statSync(path).size : 0, share * bytes.length));
  }
}

/** An older file, whose one conversation has nothing to do with the others, goes; and another is compressed. */
const turningRing = {
  async store(parts, folder) {
    const [data] = udpConversation([["client", "gone"]], { client: ["10.77.0.1", 7], server: ["10.77.0.2", 7] });
    fill(folder, { "f0.pcap": pcap([{ timestampNs: parts[0][0].timestampNs - 1_000_000_000n, data }]) });
    for (const [name, bytes] of Object.entries(rotated(parts))) await grow(`${folder}/${name}`, bytes, folder);
    fill(folder, { "f2.pcap.gz": gzipSync(pcap(parts[1])) });
    for (const name of ["f0.pcap", "f2.pcap"]) fs.rmSync(`${folder}/${name}`);
    return folder;
  },
};

const grownFile = {
  layout: SECTIONS.layout,
  async store(parts, folder) {
    await grow(`${folder}/one.pcapng`, sections(parts), `${folder}/one.pcapng`);
    return `${folder}/one.pcapng`;
  },
};

const fifths = ([first, second, third]) => [first, ...halves(second), ...halves(third)];

/**
 * `store(parts, folder, cleanup)` stores three ranges of packets, and `input` turns its result into what a command is
 * given, anew for each command. `layout` gives the sections, unless each part is a pcap file. `warnings` gives all that
 * a command is to say of the storage itself, with DIR for the folder. `needs` lists programs, and `isStream` marks what can
 * be read only once and forwards.
 */
export const STORAGES = {
  "one pcap": file("one.pcap", ONE_PCAP),
  "one pcapng": file("one.pcapng", ONE_PCAPNG),
  "several sections": file("one.pcapng", SECTIONS),
  ...Object.fromEntries(
    Object.entries(COMPRESSORS).map(([program, ending]) => [
      `one file in ${program}`,
      file(`one.pcapng.${ending}`, SECTIONS, program),
    ]),
  ),
  "rotated files": rotation(() => ({})),
  "a ring whose names have wrapped, in mixed formats": {
    warnings: ({ commandName }) =>
      commandName === "repair"
        ? [
          "NOT_COPIED: The output is pcapng, since the joined captures cannot share a pcap header: one of them is pcapng",
        ]
        : [],
    layout: ([first, second, third]) => [...inPcap([first], be), ...inPcapng([...halves(second), third])],
    store: ([first, second, third], folder) =>
      fill(folder, { ring1: pcap(first, be), ring2: sections(halves(second)), ring0: gzipSync(pcapng(third)) }),
  },
  "rotated files in every compression": {
    needs: Object.keys(COMPRESSORS),
    layout: (parts) => inPcap(fifths(parts)),
    async store(parts, folder) {
      for (const [at, [program, ending]] of Object.entries(COMPRESSORS).entries()) {
        fill(folder, { [`f${at}.pcap.${ending}`]: await compress(program, pcap(fifths(parts)[at])) });
      }
      return folder;
    },
  },
  "stored tables of files that arrive one by one, grow, and go": turningRing,
  "stored tables of one file that grows": grownFile,
  "a folder with a symbolic and a hard link": links,
  "a file beside its compressed copy": copy,
  "a file beside a compressed copy of another name": rotation(
    async (files) => ({ "backup.zst": await compress("zstd", files["f2.pcap"]) }),
    { needs: ["zstd"], warnings: copyOfSecond("backup.zst") },
  ),
  "a file beside a half-written compressed copy": rotation((files) => {
    const whole = gzipSync(files["f2.pcap"]);
    return { "f2.pcap.gz": whole.subarray(0, whole.length >> 1) };
  }, { warnings: copyOfSecond("f2.pcap.gz") }),
  "a file beside a like-named compressed file of other packets": rotation((_, parts) => {
    const [earlier, later] = halves(parts[1]);
    return { "f2.pcap": pcap(earlier), "f2.pcap.gz": gzipSync(pcap(later)) };
  }, { layout: ([first, second, third]) => inPcap([first, ...halves(second), third]) }),
  "a folder with compressed files that were just opened": justOpened,
  "a folder with an empty file": empty,
  "the names of rotated files": expanded(rotation(() => ({}))),
  "the names of files and links": expanded(links),
  "the names of files and a compressed copy": expanded(copy),
  "the names of files, some just opened": expanded(justOpened),
  "the names of files, one empty": {
    ...expanded(empty),
    // Without a selection these commands take their inputs one by one, and have a code for an empty one that is named.
    warnings({ commandName, query: { deep: _, ...conditions } }) {
      const takesEach = ["merge", "append", "repair", "export to a folder"].includes(commandName) &&
        Object.keys(conditions).length === 0;
      return passedOver({ "f4.pcap": "it is empty" }, takesEach ? "EMPTY_INPUT" : "NOT_A_CAPTURE")();
    },
  },
  "a glob": { ...rotation((files) => ({ "other.pcap": files["f1.pcap"] })), input: (folder) => `${folder}/f*.pcap` },
  "a zip beside what was unpacked from it": {
    warnings: passedOver(
      Object.fromEntries([1, 2, 3].map((at) => [`all.zip/f${at}.pcap`, `it is a copy of DIR/f${at}.pcap`])),
    ),
    needs: ["zip"],
    async store(parts, folder) {
      await must("zip", ["-q", "all.zip", ...Object.keys(rotated(parts))], { cwd: fill(folder, rotated(parts)) });
      return folder;
    },
  },
  "a zip": archive("case.zip", "zip", ["-q"]),
  "a tar": archive("case.tar", "tar", ["--no-recursion", "-cf"]),
  "a tar.gz": archive("case.tar.gz", "tar", ["--no-recursion", "-czf"]),
  "a pipe": pipe(SECTIONS),
  "a compressed pipe": pipe(ONE_PCAP, gzipSync),
  "a bucket": { store: async (parts, _, cleanup) => cleanup.use(await mockBucket(rotated(parts))).root },
  "a zip in Deflate64, with the mark of a split one and bytes after its end": {
    store(parts, folder) {
      const zip = zipInDeflate64(rotated(parts), { lead: "PK\x07\x08" });
      return `${fill(folder, { "case.zip": join(zip, new Uint8Array(5000)) })}/case.zip`;
    },
  },
  "a v7 tar": archive("case.tar", "tar", ["--no-recursion", "--format=v7", "-cf"]),
  "a tar with a label and a sparse member": {
    needs: ["tar"],
    warnings: passedOver({ "case.tar/disk": "it starts with 62 6f 6f 74, which is neither pcapng nor pcap" }),
    async store(parts, folder) {
      fill(folder, { disk: "boot", ...rotated(parts) });
      fs.truncateSync(`${folder}/disk`, 2 ** 20);
      const names = ["disk", ...Object.keys(rotated(parts))];
      await must("tar", ["-cSf", "case.tar", "-V", "case 7", "--remove-files", ...names], { cwd: folder });
      return `${folder}/case.tar`;
    },
  },
};
