// Run by .ci/windows and .ci/native in a folder that holds a copy of the sample named a.pcapng. It takes a scenario's
// name, and the platform that it must be on unless that is Windows.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { open } from "capseek";

const command = fileURLToPath(new URL("node_modules/capseek/dist/lib/capseek.js", import.meta.url));
const run = (line) => spawnSync(process.execPath, [command, ...line.split(" ")], { encoding: "utf8" });

/** Runs a command that must succeed, and gives the objects that it prints. */
function capseek(line) {
  const { status, stdout, stderr, error } = run(`${line} --json`);
  assert.equal(status, 0, `capseek ${line}: ${error ?? stderr}`);
  return stdout.split("\n").filter(Boolean).map((text) => JSON.parse(text));
}

function refused(line, reason) {
  const { status, stderr } = run(line);
  assert.match(stderr, reason);
  assert.equal(status, 1);
}

/** Runs a command whose output exists already, and is a capture of one packet. */
function replace(line) {
  capseek("slice a.pcapng --count 1 -o out.pcapng");
  capseek(`${line} -o out.pcapng --force`);
}

const lastNumber = (file) => capseek(`packets ${file} --reverse --count 1`)[0].number;
const scannedBytes = () => capseek("index a.pcapng")[0].scannedBytes;
const original = fs.readFileSync("a.pcapng");

const scenarios = {
  read() {
    assert.equal(capseek("packets a.pcapng").length, 112);
    assert.equal(lastNumber("a.pcapng"), 112);
  },
  index() {
    assert.deepEqual([scannedBytes(), scannedBytes()], [original.length, 0]);
  },
  damaged_index() {
    scannedBytes();
    fs.writeFileSync("a.pcapng.capseek", fs.readFileSync("a.pcapng.capseek").fill(0xff, 100));
    assert.equal(lastNumber("a.pcapng"), 112);
    assert.equal(scannedBytes(), 0);
  },
  append() {
    scannedBytes();
    fs.writeFileSync("b.pcapng", original);
    capseek("append a.pcapng b.pcapng");
    assert.deepEqual([scannedBytes(), lastNumber("a.pcapng")], [0, 224]);
  },
  async lock() {
    fs.writeFileSync("b.pcapng", original);
    const holder = await open("a.pcapng", "a");
    refused("append a.pcapng b.pcapng", /locked/);
    refused("slice b.pcapng --count 1 -o a.pcapng --force", /locked/);
    assert.equal(lastNumber("a.pcapng"), 112);
    await holder.close();
    capseek("append a.pcapng b.pcapng");
  },
  compress() {
    capseek("slice a.pcapng -o b.pcapng.gz");
    capseek("slice b.pcapng.gz --count 10 -o b.pcap.zst");
    assert.equal(fs.readFileSync("b.pcapng.gz").readUint16BE(), 0x1f8b);
    assert.equal(fs.readFileSync("b.pcap.zst").readUint32BE(), 0x28b52ffd);
    assert.equal(lastNumber("b.pcap.zst"), 10);
  },
  slice_force: () => replace("slice a.pcapng --count 10"),
  merge_force: () => replace("merge a.pcapng a.pcapng"),
  repair_force() {
    fs.appendFileSync("a.pcapng", original.subarray(0, 20));
    replace("repair a.pcapng");
  },
  annotate_force() {
    replace("annotate a.pcapng --comment remarkable");
    assert.ok(fs.readFileSync("out.pcapng").includes("remarkable"));
  },
  annotate_in_place() {
    capseek("annotate a.pcapng --comment remarkable -o a.pcapng --force");
    assert.ok(fs.readFileSync("a.pcapng").includes("remarkable"));
  },
  async copy_in_place() {
    const capture = await open("a.pcapng");
    const writer = await open("a.pcapng", "w");
    for await (const block of capture.blocks()) await writer.writeBlock(block);
    await writer.close();
    await capture.close();
    assert.ok(fs.readFileSync("a.pcapng").equals(original), "the copy differs");
  },
};

assert.equal(process.platform, process.argv[3] ?? "win32");
await scenarios[process.argv[2]]();
