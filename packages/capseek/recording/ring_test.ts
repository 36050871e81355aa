// Every packet here is one that the test has sent to itself on loopback.
import assert from "node:assert/strict";
import fs from "node:fs";
import { open, record, verify } from "capseek";
import { canCapture, loopback, talker } from "testing/loopback.ts";
import { ask, askPackets } from "testing/questions.ts";
import {
  cliArgs,
  fails,
  has,
  must,
  needs,
  range,
  readAll,
  refused,
  run,
  scratch,
  shell,
  startCli,
  tshark,
  until,
} from "testing/support.ts";

const canUnshare = has("unshare") && has("ip") && (await run("unshare", ["-n", "true"])).code === 0;

const textsOf = (from, to) => range(from, to).map((at) => String(at).padEnd(500));
const numberOf = ({ data }) => Number(new TextDecoder().decode(data.subarray(42)));
const capturesIn = (folder) => fs.readdirSync(folder).filter((name) => name.endsWith(".pcapng")).sort();
const sizeOf = (folder) =>
  fs.readdirSync(folder, { recursive: true }).map((name) => fs.statSync(`${folder}/${name}`))
    .reduce((sum, stats) => sum + (stats.isFile() ? stats.size : 0), 0);

/** The numbers that a folder's packets carry, which must read without an error. */
async function numbersIn(folder, options) {
  const { packets, warnings, error } = await readAll(folder, {}, options);
  assert.ifError(error);
  return Object.assign(packets.map(numberOf), { said: warnings.map(({ message }) => message).join("\n") });
}

/** Records while `work` runs, and returns the report with the warnings as `said`. */
async function recording(folder, options, work) {
  await using sender = await talker();
  const stop = new AbortController(), started = Promise.withResolvers(), said = [];
  const done = record(loopback, folder, {
    filter: sender.filter,
    signal: stop.signal,
    onStart: started.resolve,
    onWarning: ({ message }) => said.push(message),
    ...options,
  });
  await Promise.race([started.promise, done]);
  await work(sender).finally(() => stop.abort());
  return { ...await done, said: said.join("\n") };
}

async function started(folder, sender, ...flags) {
  const running = startCli(["capture", "-i", loopback, "--filter", sender.filter, "-o", `${folder}/`, ...flags]);
  await until(() => running.err.includes("Capturing on"));
  return running;
}

Deno.test(
  "no packet is lost or doubled at a rotation, and each file stands alone",
  needs(canCapture, "tshark"),
  async () => {
    using temp = scratch();
    const folder = temp.path("ring/");
    const report = await recording(folder, { rotate: "1MB" }, (sender) => sender.send(...textsOf(1, 6000)));
    const paths = capturesIn(folder).map((name) => folder + name), seen = [];
    assert.deepEqual([report.packetCount, report.fileCount, report.dropped, report.said], [6000, 4, 0, ""]);
    for (const path of paths) {
      const rows = await tshark(path, ["udp.payload"]);
      seen.push(...rows.map(([hex]) => Number(new TextDecoder().decode(Uint8Array.fromHex(hex)))));
      assert.ok(fs.statSync(path).size <= 1e6 && (path === paths.at(-1) || fs.statSync(path).size > 0.99e6));
      await using capture = await open(path);
      const { dropsRecorded, droppedPackets } = await capture.summary();
      assert.deepEqual([dropsRecorded, droppedPackets, (await verify(path)).findings], [true, 0, []]);
    }
    assert.deepEqual(seen, range(1, 6000));
  },
);

Deno.test(
  "on a quiet link, a packet is found while its file is written, and files end by time",
  needs(canCapture),
  async () => {
    using temp = scratch();
    await recording(temp.folder, { rotate: ["1GB", "300ms"] }, async (sender) => {
      assert.deepEqual([...await numbersIn(temp.folder)], []);
      for (const number of [1, 2]) {
        await sender.send(String(number));
        assert.equal(await until(async () => (await numbersIn(temp.folder))[number - 1]), number);
      }
      await until(() => capturesIn(temp.folder).length >= 4);
    });
    assert.equal((await numbersIn(temp.folder)).said, "");
  },
);

Deno.test(
  "keep counts the indexes, deletes the oldest, and spares all that was not recorded",
  needs(canCapture),
  async () => {
    using temp = scratch();
    const folder = temp.folder;
    await recording(folder, {}, (sender) => sender.send("0"));
    const [recorded] = capturesIn(folder), others = ["evidence.pcapng", "ring-20000101T000000.000Z.pcapng"];
    // A slice keeps the header, whose mark has another name.
    await must("capseek", ["slice", temp.path(recorded), "--shift", "-1h", "-o", temp.path(others[0])]);
    await must("capseek", ["slice", temp.path(recorded), "--shift", "-2h", "-o", temp.path(others[1])]);
    const otherBytes = others.reduce((sum, name) => sum + fs.statSync(temp.path(name)).size, 0);
    const report = await recording(folder, { rotate: "100kB", keep: "1MB", tables: true }, async (sender) => {
      await sender.send(...textsOf(1, 4000));
    });
    assert.deepEqual([report.said, capturesIn(folder).slice(0, 2), fs.existsSync(temp.path(recorded))], [
      "",
      others,
      false,
    ]);
    assert.ok(sizeOf(folder) - otherBytes <= 1e6 && sizeOf(folder) > 0.75e6, `${sizeOf(folder)} bytes`);
    const kept = (await numbersIn(folder)).slice(2);
    assert.deepEqual(kept, range(kept[0], 4000));

    await recording(
      folder,
      { rotate: "200ms", keep: "500ms" },
      () => until(async () => (await numbersIn(folder)).length === 2),
    );
    assert.deepEqual(capturesIn(folder).slice(0, 2), others);
  },
);

Deno.test(
  "tables are ready when a recording ends, and questions are whole while it runs",
  needs(canCapture),
  async () => {
    using temp = scratch();
    const report = await recording(temp.folder, { rotate: "50kB", tables: true }, async (sender) => {
      for (const round of range(1, 4)) {
        await sender.send(...textsOf(1, 200));
        await until(async () => (await ask(temp.folder, "summary")).rows[0].packetCount === 200 * round);
      }
    });
    const [index] = (await must("capseek", ["index", temp.folder, "--json"])).json();
    assert.deepEqual([report.said, index.hasTables, index.scannedBytes], ["", true, 0]);
    assert.deepEqual(await ask(temp.folder, "summary"), await askPackets(temp.folder, "summary"));
  },
);

Deno.test(
  "a full disk frees the oldest recorded file, and with none left ends in an error",
  needs(canCapture),
  async () => {
    using temp = scratch();
    const { writeSync } = fs;
    let room = 500_000;
    fs.writeSync = (fd, bytes, from, length, ...rest) => {
      const left = room - sizeOf(temp.folder);
      if (left <= 0) throw Object.assign(new Error("no space left on device"), { code: "ENOSPC" });
      return writeSync(fd, bytes, from, Math.min(left, length), ...rest);
    };
    try {
      const { said } = await recording(temp.folder, { rotate: "100kB" }, (sender) => sender.send(...textsOf(1, 3000)));
      const kept = await numbersIn(temp.folder);
      assert.match(said, /^The disk is full, so the oldest recorded files in \S+ are deleted to go on$/);
      assert.deepEqual([[...kept], kept.said, kept.length > 600], [range(kept[0], 3000), "", true]);
      room = 50_000;
      await fails(
        () => recording(temp.folder, {}, (sender) => sender.send(...textsOf(1, 300))),
        "DISK_FULL",
        /the disk is full/,
      );
    } finally {
      fs.writeSync = writeSync;
    }
    assert.equal((await verify(temp.folder)).damageCount, 0);
  },
);

const MISHAPS = {
  "a block that was cut": (bytes) => [bytes.subarray(0, -100), [10]],
  "zeros where data was never written": (bytes) => [new Uint8Array([...bytes, ...new Uint8Array(5000)]), []],
  "a hole in the middle": (bytes) => [bytes.fill(0, bytes.length - 576 * 3, bytes.length - 576 * 2), [8]],
};

for (const [title, spoil] of Object.entries(MISHAPS)) {
  Deno.test(`after kill -9 and ${title}, the same command goes on`, needs(canCapture), async () => {
    using temp = scratch();
    await using sender = await talker();
    const first = await started(temp.folder, sender);
    await sender.send(...textsOf(1, 10));
    await until(async () => (await numbersIn(temp.folder)).length === 10);
    assert.match(
      (await refused(["capture", "-i", loopback, "-o", temp.folder])).err,
      /another capseek is recording there/,
    );
    await first.end("SIGKILL");
    const path = temp.path(capturesIn(temp.folder)[0]), [bytes, lost] = spoil(fs.readFileSync(path));
    fs.writeFileSync(path, bytes);
    const second = await started(temp.folder, sender);
    await sender.send(...textsOf(11, 12));
    assert.equal(await second.end("SIGTERM"), 0);
    const numbers = await numbersIn(temp.folder);
    assert.deepEqual([[...numbers], numbers.said], [range(1, 12).filter((it) => !lost.includes(it)), ""]);
    assert.match(second.err, /was not finished: \S+ bytes that are no whole block were taken out/);
    assert.equal(fs.existsSync(temp.path(`.capseek/${capturesIn(temp.folder)[0]}.torn`)), title.includes("cut"));
    assert.match(
      (await must("capseek", ["info", temp.folder])).out,
      /Nothing was captured on \S+ from .*: capseek was not recording/,
    );
  });
}

Deno.test("the kernel's drops are told as they happen, and each file counts its own", needs(canCapture), async () => {
  using temp = scratch();
  await using sender = await talker();
  const running = await started(temp.folder, sender, "--buffer-size", "1MB", "--rotate", "100kB", "--json");
  Deno.kill(running.pid, "SIGSTOP");
  await sender.send(...textsOf(1, 5000)).finally(() => Deno.kill(running.pid, "SIGCONT"));
  await until(() => /the kernel dropped [\d,]+ packets.*; a larger --buffer-size/.test(running.err));
  await running.end("SIGINT");
  await using capture = await open(temp.folder);
  const { dropped, packetCount } = JSON.parse(running.out), summary = await capture.summary();
  assert.deepEqual([dropped > 0, summary.droppedPackets, summary.packetCount], [true, dropped, packetCount]);
});

Deno.test(
  "a device that goes down is tried again, and the outage is recorded",
  needs(canCapture, canUnshare),
  async () => {
    using temp = scratch();
    // The loopback device is that of a network namespace of the test's own.
    const script = `
    await() { for _ in $(seq 300); do [ "$(grep -c "$1" log)" -ge "$2" ] && return; sleep 0.1; done; cat log >&2; false; }
    touch log
    "$@" capture -i lo --filter 'udp port 9' -o ring/ --duration 60s 2>log &
    trap 'kill $! 2>/dev/null || true' EXIT
    await "is down" 1
    for round in 1 2; do
      ip link set lo up
      await "Capturing goes on" $round
      echo $round >/dev/udp/127.0.0.1/9
      sleep 0.3
      ip link set lo down
      await "Trying again" $((round + 1))
    done
    kill $!
    wait $!`;
    await must("unshare", ["-n", "bash", "-ec", script, "bash", Deno.execPath(), ...cliArgs], { cwd: temp.folder });
    assert.deepEqual([...await numbersIn(temp.path("ring"))], [1, 2]);
    const { out } = await shell("capseek info ring; capseek blocks ring", { cwd: temp.folder });
    assert.match(out, /Nothing was captured on lo from \S+ to \S+: it went down/);
  },
);

Deno.test("a recording says how it has read its limits, and what it has deleted", needs(canCapture), async () => {
  using temp = scratch();
  await using sender = await talker();
  const flags = ["--rotate", "20kB", "--rotate", "1h", "--keep", "60kB", "--keep", "500m", "--tables"];
  const running = await started(temp.folder, sender, ...flags);
  await sender.send(...textsOf(1, 300));
  await until(() => /The indexes take .* of the 60.0 kB that --keep allows/.test(running.err));
  await running.end("SIGINT");
  assert.match(running.err, /Capturing on .*, with a new file after 20.0 kB or 1 h 0 min, keeping 60.0 kB or 8 h 20/);
  assert.match(running.out, /300 packets to 9 files in .*; deleted the oldest \d files/);
});

Deno.test(
  "a deleted file is told of and followed by a new one; a removed folder is an error",
  needs(canCapture),
  async () => {
    using temp = scratch();
    await using sender = await talker();
    const folder = temp.path("ring"), running = await started(folder, sender, "--tables");
    fs.rmSync(`${folder}/${capturesIn(folder)[0]}`);
    await until(() => /was deleted while it was being written/.test(running.err) && capturesIn(folder).length === 1);
    await sender.send("7");
    await until(async () => (await numbersIn(folder))[0] === 7);
    fs.renameSync(folder, temp.path("gone"));
    fs.rmSync(temp.path("gone"), { recursive: true, maxRetries: 5 });
    await until(() => /Cannot go on recording to .*: it has been removed/.test(running.err));
    assert.doesNotMatch(running.err, /\bat .*\.ts:\d/);
    await running.end("SIGKILL").catch(() => {});
  },
);

Deno.test("a ring's flags are checked before anything is made", needs(canCapture), async () => {
  using temp = scratch();
  const cases = [
    [["-o", "one.pcapng", "--rotate", "5m"], /--rotate: it is for an output that is a folder/],
    [["-o", "ring/", "--append"], /--append: it is for an output that is one file/],
    [["-o", "ring/", "--rotate", "100"], /"100" for --rotate: expected a size such as 500MB, or a time/],
    [["-o", "ring/", "--keep", "1h", "--keep", "2h"], /one size and one time/],
    [["-o", "ring/", "--rotate", "2GB", "--keep", "1G"], /--rotate is larger than --keep/],
    [["-o", "ring/", "--rotate", "10s", "--keep", "2s"], /--rotate is larger than --keep/],
    [["-o", "ring/", "--filter", "nonsense ("], /Cannot compile the filter/],
  ];
  for (const [flags, message] of cases) {
    assert.match((await refused(["capture", "-i", loopback, ...flags], { cwd: temp.folder })).err, message);
  }
  assert.deepEqual(temp.list(), []);
});
