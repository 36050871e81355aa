import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { slice } from "capseek";
import { join, le, parts } from "testing/bytes.ts";
import { canCapture, loopback, talker } from "testing/loopback.ts";
import { edited, essence, must, needs, readAll, scratch, startCli, tshark, until } from "testing/support.ts";

const { bytes, packets } = parts(le, "pcapng", 3000);
const expected = (await readAll(bytes)).packets.map(essence);
const withHalfPacket = join(bytes, packets[0].subarray(0, 40));

const EDITS = {
  slice: (out) => ["slice", "-", "-o", out],
  merge: (out) => ["merge", "-", "-o", out],
  append: (out) => ["append", out, "-"],
  annotate: (out) => ["annotate", "-", "--comment", "kept", "-o", out],
  repair: (out) => ["repair", "-", "-o", out],
};

for (const [name, args] of Object.entries(EDITS)) {
  for (const [signal, status] of [["SIGINT", 130], ["SIGTERM", 143]]) {
    Deno.test(`${name} from a pipe keeps every whole packet at ${signal}`, async () => {
      using temp = scratch();
      const running = startCli(args(temp.path("kept.pcapng")));
      // This is more than a pipe holds, so the command has started reading once it is written.
      await running.stdin.write(withHalfPacket);
      assert.equal(await running.end(signal), status, running.err);
      assert.match(running.err, new RegExp(`Interrupted by ${signal}; .*kept.pcapng is finished`));
      const { packets, warnings, error } = await readAll(temp.path("kept.pcapng"));
      assert.deepEqual([packets.map(essence), warnings, error], [expected, [], undefined]);
      assert.deepEqual(temp.list(), ["kept.pcapng"]);
    });
  }
}

Deno.test("a named pipe is a stream too, and a compressed output is finished", needs("mkfifo", "gzip"), async () => {
  using temp = scratch();
  await must("mkfifo", [temp.path("pipe")]);
  const running = startCli(["slice", temp.path("pipe"), "--packets", "2-", "-o", temp.path("kept.pcap.gz")]);
  using pipe = await Deno.open(temp.path("pipe"), { write: true });
  for (let done = 0; done < bytes.length;) done += await pipe.write(bytes.subarray(done));
  assert.equal(await running.end("SIGHUP"), 129, running.err);
  await must("gzip", ["-t", temp.path("kept.pcap.gz")]);
  assert.deepEqual((await readAll(temp.path("kept.pcap.gz"))).packets.map(essence), expected.slice(1));
});

Deno.test("what the stream's writer flushes after the interrupt is kept", async () => {
  for (const sent of [bytes, gzipSync(bytes)]) {
    const interruption = new AbortController();
    const stream = async function* () {
      yield sent.subarray(0, 500);
      interruption.abort();
      yield sent.subarray(500);
      await new Promise(() => {});
    };
    assert.equal((await edited(slice, stream(), { interrupt: interruption.signal })).report.packetCount, 3000);
  }
});

Deno.test("without a stream, an interrupt leaves nothing", async () => {
  using temp = scratch();
  const interruption = new AbortController();
  const options = { interrupt: interruption.signal, onProgress: () => interruption.abort() };
  await assert.rejects(slice(temp.file("in", bytes), temp.path("out"), options), { name: "AbortError" });
  assert.deepEqual(temp.list(), ["in"]);
});

Deno.test(
  "Ctrl-C on tcpdump and slice together keeps the capture",
  needs(canCapture, "tcpdump", "tshark"),
  async () => {
    using temp = scratch();
    await using traffic = await talker();
    const args = ["-i", loopback, "--immediate-mode", "-U", "-w", "-", traffic.filter];
    const tcpdump = new Deno.Command("tcpdump", { args, stdout: "piped", stderr: "piped" }).spawn();
    const running = startCli(["slice", "-", "-o", temp.path("kept.pcap")]);
    let [said, piped] = ["", 0];
    const relays = [
      (async () => {
        for await (const text of tcpdump.stderr.pipeThrough(new TextDecoderStream())) said += text;
      })(),
      (async () => {
        for await (const piece of tcpdump.stdout) piped += (await running.stdin.write(piece), piece.length);
      })(),
    ];
    await until(() => said.includes("listening"));
    await traffic.send("one", "two", "six");
    await until(() => piped === 24 + 3 * (16 + 45) && temp.list().length > 0);
    tcpdump.kill("SIGINT");
    assert.equal(await running.end("SIGINT"), 130);
    const [{ code }] = await Promise.all([tcpdump.status, ...relays]);
    assert.equal(code, 0, said);
    assert.deepEqual(await tshark(temp.path("kept.pcap"), ["udp.payload"]), [["6f6e65"], ["74776f"], ["736978"]]);
  },
);
