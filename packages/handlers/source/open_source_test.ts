import assert from "node:assert/strict";
import { createReadStream } from "node:fs";
import { pathToFileURL } from "node:url";
import { MemoryFile, open } from "capseek";
import { le, parts } from "testing/bytes.ts";
import { essence, fails, must, needs, numbers, packetsIn, range, sample, scratch, trickle } from "testing/support.ts";

const bytes = Deno.readFileSync(sample);
const expected = (await packetsIn(sample)).map(essence);

/** Callbacks that answer late and in small pieces, and fail if two calls overlap. */
function awkward(content) {
  const file = new MemoryFile(content);
  let busy = false;
  const slowly = (call) => async (...args) => {
    assert.ok(!busy, "calls overlap");
    busy = true;
    await Promise.resolve();
    busy = false;
    return call(...args);
  };
  return { read: slowly((buffer) => file.read(buffer.subarray(0, 97)) || null), seek: slowly(file.seek.bind(file)) };
}

const seekable = {
  "a file URL": () => pathToFileURL(sample),
  "bytes": () => bytes,
  "an ArrayBuffer": () => bytes.slice().buffer,
  "a Blob": () => new Blob([bytes]),
  "a Deno.FsFile": () => Deno.openSync(sample),
  "synchronous callbacks": () => new MemoryFile(bytes),
  "late, short callbacks": () => awkward(bytes),
};

for (const [name, input] of Object.entries(seekable)) {
  Deno.test(`open reads ${name} in both directions, with overlapping calls`, async () => {
    await using capture = await open(input());
    const [forwards, backwards, single] = await Promise.all([
      Array.fromAsync(capture.packets()),
      Array.fromAsync(capture.packets({ reverse: true })),
      Promise.all(range(1, expected.length).map((number) => capture.packet(number))),
    ]);
    for (const packets of [forwards, backwards.reverse(), single]) assert.deepEqual(packets.map(essence), expected);
  });
}

const forwardOnly = {
  "a ReadableStream": () => trickle(bytes, 7),
  "a Node stream": () => createReadStream(sample, { highWaterMark: 333 }),
  "callbacks without seek": () => ({ read: awkward(bytes).read }),
};

for (const [name, input] of Object.entries(forwardOnly)) {
  Deno.test(`open reads ${name} forwards, and refuses all else`, async () => {
    assert.deepEqual((await packetsIn(input())).map(essence), expected);
    assert.deepEqual((await packetsIn(input(), { from: 50, to: 52 })).map(essence), expected.slice(49, 52));

    await using capture = await open(input());
    const section = await capture.nextSection();
    assert.equal((await section.nextBlock()).kind, "interfaceDescription");
    for (
      const call of [
        () => capture.previousSection(),
        () => capture.seekSection(1),
        () => capture.packet(1),
        () => capture.block(1),
        () => capture.packetAtTime(0n),
        () => capture.buildIndex(),
        () => capture.packets({ reverse: true }).next(),
        () => capture.packets({ from: -1 }).next(),
        () => section.previousBlock(),
        () => section.seekBlock(2),
      ]
    ) await fails(call, "NOT_SEEKABLE", /not seekable/);
    const second = await capture.nextSection();
    let count = 0;
    while (await second.nextBlock()) count++;
    assert.equal(count, 22);
    assert.deepEqual([(await capture.nextSection()).number, await capture.nextSection()], [3, undefined]);
  });
}

Deno.test("open reads a stream only once", async () => {
  await using capture = await open(trickle(bytes, 100));
  assert.equal((await capture.summary()).packetCount, expected.length);
  await fails(numbers(capture.packets()), "NOT_SEEKABLE");
});

Deno.test("open reads a named pipe as a stream", needs("mkfifo"), async () => {
  using temp = scratch();
  await must("mkfifo", [temp.path("pipe")]);
  const [packets] = await Promise.all([packetsIn(temp.path("pipe")), must("cp", [sample, temp.path("pipe")])]);
  assert.deepEqual(packets.map(essence), expected);
});

Deno.test("open says what is wrong with its input, and closes callbacks when it fails", async () => {
  using temp = scratch();
  await fails(open(temp.path("none")), "NOT_FOUND", /no such file/);
  await fails(open(temp.folder), "NOT_A_CAPTURE", /Cannot find a capture in/);
  await fails(open(42), "INVALID_ARGUMENT");
  await fails(open({ write: () => 0 }), "WRONG_MODE", /read callback/);
  await fails(open({ read: () => undefined }), "IO", /returned undefined/);
  let closed = 0;
  const cause = new Error("tape jam");
  const error = await fails(open({ read: () => Promise.reject(cause), close: () => void closed++ }), "IO", /tape jam/);
  assert.deepEqual([error.cause, closed], [cause, 1]);
});

Deno.test("a closed capture refuses work, while its packets stay valid", async () => {
  const capture = await open(parts(le, "pcapng", 9000).bytes);
  const packets = await Array.fromAsync(capture.packets());
  const last = await capture.packet(-1);
  await capture.close();
  await capture.close();
  await fails(capture.packet(1), "CLOSED");
  await fails(capture.nextSection(), "CLOSED");
  await fails(capture.packets().next(), "CLOSED");
  assert.deepEqual(essence(last), essence(packets.at(-1)));
  assert.deepEqual(packets[0].data, parts(le, "pcapng", 1).packets[0].slice(28, 88));
});
