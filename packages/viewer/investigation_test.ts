import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fs from "node:fs";
import { hex, join, payload, T0, T0_NS } from "testing/bytes.ts";
import { ACK, captureOf, RST, TcpConnection, tcpConversation, udpConversation } from "testing/conversations.ts";
import { must, needs, range, scratch, tshark, until } from "testing/support.ts";
import { pageTests, startViewer } from "testing/viewer.ts";
import { Hits } from "./server/search/hits.ts";

const pageTest = pageTests();

const HOSTILE = `<img src=x onerror="document.title='hacked'">\x1b[2J\u202eevil\0`;
const BODY = range(1, 4000).map((it) => `line ${it} of the report\n`).join("");
const REPLY = `HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\n\r\n${HOSTILE}\n${BODY}`;

const requestFor = (host) => `GET /report HTTP/1.1\r\nHost: ${host}\r\nUser-Agent: curl/8.5.0\r\n\r\n`;
const endsOf = (at) => ({ client: [`10.0.0.${at}`, 40_000 + at], server: ["192.0.2.80", 80] });
const visit = (at, host, reply = "HTTP/1.1 204 No Content\r\n\r\n") =>
  tcpConversation([["client", requestFor(host)], ["server", reply]], endsOf(at));

/** It has a resend, a gap of 5 bytes, a zero window and a reset. */
function troubled() {
  const tcp = new TcpConnection(endsOf(99));
  const frames = [...tcp.open(), ...tcp.send("client", requestFor("slow.example"))];
  const [first, _lost, last] = tcp.send("server", "firstLOST.after", 5);
  return [
    ...frames,
    first,
    first,
    last,
    tcp.segment("client", { window: 0 }),
    tcp.segment("client", { flags: RST | ACK }),
  ];
}

/** Packets 1 to 160 are twenty visits, and 161 asks for files.evil.example, whose connection follows. */
function traffic() {
  const question = join(hex("0001 0100 0001 0000 0000 0000"), "\x05files\x04evil\x07example\0", hex("0001 0001"));
  return [
    ...range(1, 20).flatMap((at) => visit(at, `site${at % 4}.example`)),
    ...udpConversation([["client", question]], { client: ["10.0.0.66", 5000], server: ["10.0.0.53", 53] }),
    ...visit(66, "files.evil.example", REPLY),
    ...troubled(),
    ...range(21, 40).flatMap((at) => visit(at, `site${at % 4}.example`)),
  ];
}

/** How many packets the connection to files.evil.example has. */
const EVIL = visit(66, "files.evil.example", REPLY).length;

const searched = (viewer, query) =>
  until(async () => {
    const search = await viewer.get("search", query);
    return search.state !== "running" && search;
  });

Deno.test("no search makes the server read a file", async () => {
  using temp = scratch();
  const lists = {
    host: "10.0.0.66",
    port: "80",
    name: "evil.example",
    log: `${T0} C 10.0.0.1 40001 192.0.2.80 80 tcp`,
  };
  await using viewer = await startViewer([temp.file("a", captureOf(traffic()))]);
  await viewer.ready();
  for (const [flag, value] of Object.entries({ ...lists, "community-id": "1:LQU9qZlK+B5F3KDmev6m5PMibrg=" })) {
    const list = temp.file(flag, join(value));
    for (const q of [`--${flag} @${list}`, `--${flag}=@-`, `@${list}`, `10.0.0.66 --${flag} @${list}`]) {
      const { error } = await searched(viewer, { q }).catch(({ message }) => ({ error: message }));
      assert.match(error, /^Cannot /, q);
      await assert.rejects(viewer.get("connections", { q }), /Cannot /, q);
    }
  }
});

Deno.test("a stream's pages hold all of it, in whichever order they are asked for, and a match may span two", async () => {
  using temp = scratch();
  const reply = Buffer.alloc(40 * 32_768, "abcdefg");
  reply.write("Übel", 30 * 32_768 - 5 - 2);
  const frames = tcpConversation([["client", "hello"], ["server", reply]]);
  await using viewer = await startViewer([temp.file("a", captureOf(frames))]);
  await viewer.ready();
  const pageOf = (query) => viewer.get("stream", { number: 9, ...query });
  const pages = [];
  for (const page of [20, 3, 41, ...range(1, 41)]) pages[page - 1] = await pageOf({ page });
  const sent = pages.flatMap(({ pieces }) => pieces).filter(({ side }) => side === "server");
  assert.ok(Buffer.concat(sent.map(({ data }) => Buffer.from(data, "base64"))).equals(reply));
  assert.deepEqual([pages[1].pieces[0].offset, (await pageOf({ page: 999 })).page], [32_768 - 5, 41]);
  for (const query of [{ find: "üBEL" }, { find: "c3 9c 62 65 6c", hex: 1 }]) {
    const { page, pieces } = await pageOf({ ...query, seek: 1 });
    assert.deepEqual([page, pieces[0].marks], [31, [[0, 3, 1]]]);
  }
  assert.equal((await pageOf({ find: "helloabc", seek: 1 })).page, 41);
  const saved = await fetch(viewer.api("stream-download", { number: 9, side: "server" }));
  assert.ok(reply.equals(await saved.bytes()));
});

Deno.test("a search by name that shows its first rows early lists each packet once", needs("tshark"), async () => {
  using temp = scratch();
  // The second long visit reaches across the end of the early search.
  const long = (at) => visit(at, "rare.example", new Uint8Array(3 * 1460));
  const others = (count) => range(1, count).flatMap((at) => tcpConversation([], { client: ["10.1.0.1", 1024 + at] }));
  const path = temp.file(
    "a",
    captureOf([long(1), others(164), long(2), others(5000), long(3)].flat().concat(others(170)).slice(0, 32_000)),
  );
  await must("capseek", ["index", "--names", path]);
  await using viewer = await startViewer([path]);
  await viewer.ready();
  const query = { q: "rare.example" }, { count } = await searched(viewer, query);
  const listed = (await viewer.get("rows", { ...query, from: 0, count })).map(({ number }) => number);
  const wanted = (await tshark(path, ["frame.number"], "-Y", "ip.addr == 192.0.2.80")).flat().map(Number);
  assert.deepEqual([listed, wanted.includes(1000) && wanted.includes(1001)], [wanted, true]);
});

Deno.test("a folder's file that is cut short is named, until it is whole", async () => {
  using temp = scratch();
  const [first, second] = [1, 2].map((at) => captureOf(visit(at, "a.example"), { first: 10 * at }));
  const cut = temp.file("ring1", first.subarray(0, -9));
  temp.file("ring2", second.subarray(0, -9));
  await using viewer = await startViewer([temp.folder]);
  await viewer.ready();
  const warnings = async () => (await viewer.get("status")).warnings.join();
  assert.match(await warnings(), /ring1: .*cut short/);
  fs.appendFileSync(cut, first.subarray(-9));
  await until(async () => !/ring1/.test(await warnings()));
  assert.match(await warnings(), /ring2: .*cut short/);
});

Deno.test("a folder's file is said to be left out only while it is, and one that goes is counted", async () => {
  using temp = scratch();
  const [first, second] = [1, 2].map((at) => captureOf(visit(at, "a.example"), { first: 10 * at }));
  temp.file("ring1", first);
  temp.file("ring2", join());
  await using viewer = await startViewer([temp.folder]);
  await viewer.ready();
  assert.match((await viewer.get("status")).warnings.join(), /passed over: .*ring2 \(it is empty\)/);
  temp.file("ring2", second);
  await until(async () => (await viewer.get("status")).packetCount === 16);
  assert.deepEqual((await viewer.get("status")).warnings, []);
  fs.renameSync(temp.path("ring2"), temp.path("ring3"));
  fs.rmSync(temp.path("ring1"));
  await until(async () => (await viewer.get("status")).packetCount === 8);
  assert.equal((await viewer.get("status")).totals.goneFileCount, 1);
});

Deno.test("every name in the table leads to its packets, however odd it is", async () => {
  using temp = scratch();
  const hosts = ["<b>x</b>.test", "a/b.test", "a,b.test", "a b", "a..b", ".c", "*.d.test", "e\\f", "g\x07h", "ü'.test"];
  await using viewer = await startViewer([temp.file("a", captureOf(hosts.flatMap((host, at) => visit(at + 1, host))))]);
  await viewer.ready();
  const { rows } = await viewer.get("names");
  assert.equal(rows.length, hosts.length);
  for (const { search: q } of rows) assert.equal((await searched(viewer, { q })).count, 8, q);
  assert.equal((await searched(viewer, { q: "--name a/b.test" })).count, 8);
  assert.equal((await searched(viewer, { q: "# indicators\n10.0.0.1 # seen today\n10.0.0.2" })).count, 16);
});

pageTest("a long table has pages, Back finds its row again, and a stream is downloaded alone", async (tools) => {
  const { page, temp, shows, isSound } = tools;
  const frames = [...range(1, 240).filter((at) => at !== 99).flatMap((at) => visit(at, "a.example")), ...troubled()];
  await using viewer = await startViewer([temp.file("a", captureOf(frames))]);
  await page.goto(`${viewer.url}#tab=connections`);
  await shows(".summary", "1 to 200 of 240");
  await page.getByRole("button", { name: "Next rows" }).click();
  await shows(".summary", "201 to 240 of 240");
  await isSound("second-page");
  await page.getByRole("button", { name: "10.0.0.235:40235" }).click();
  await shows("#extent", /^8 of/);
  await page.goBack();
  await shows("tbody button:focus", "10.0.0.235:40235");
  await page.getByRole("button", { name: "End", exact: true }).click();
  await shows("tbody tr:first-child", /slow\.example.*reset/);
  await page.getByRole("button", { name: "10.0.0.99:40099" }).click();
  await shows("#extent", /^9 of/);
  await page.keyboard.press("s");
  await shows(".end.server", "gaps closed up");

  await page.goto(`${viewer.url}#packet=4&tab=stream`);
  await shows(".end.client", "10.0.0.1:40001");
  await page.getByRole("button", { name: "Download…" }).click();
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Download pcapng").click()]);
  assert.equal((await tshark(await download.path(), ["frame.number"])).length, 8);
});

Deno.test("Hits keeps every packet, and near its time, however many there are", () => {
  const hits = new Hits();
  for (let at = 199_999; at >= 0; at--) hits.add(T0_NS + BigInt(at) * 1_000_003n);
  const counts = hits.within(T0_NS, T0_NS + 200_000n * 1_000_003n, 100);
  assert.equal(counts.reduce((sum, count) => sum + count), 200_000);
  assert.ok(counts.every((count) => Math.abs(count - 2000) < 30));
});

pageTest("the keyboard alone leads from a pasted name to its stream, and Back leads back", async (tools) => {
  const { page, temp, shows, isSound, isChosen } = tools, { keyboard } = page;
  await using viewer = await startViewer([temp.file("office.pcapng", captureOf(traffic()))]);
  const tabTo = async (name) => {
    const isThere = (text) => (document.activeElement.ariaLabel ?? document.activeElement.textContent) === text;
    for (let presses = 0; !await page.evaluate(isThere, name); presses++) {
      assert.ok(presses < 60, `Tab does not reach ${name}`);
      await keyboard.press("Tab");
    }
  };
  const inBothThemes = async (state) => {
    for (const colorScheme of ["dark", "light"]) {
      await page.emulateMedia({ colorScheme });
      await isSound(`${state}-${colorScheme}`);
    }
  };
  await page.goto(viewer.url);
  await shows("#extent", /^All/);
  await keyboard.press("/");
  await keyboard.type("hxxp://evil[.]example/x\n");
  await shows("#meaning", /^Domain.*--name evil.example$/);
  await shows("#extent", `${EVIL + 1} of`);
  await shows("#row-0", /DNS.*files\.evil\.example/);
  await shows("path.hits");
  await keyboard.press("Escape");
  for (let presses = 0; presses < 5; presses++) await keyboard.press("ArrowDown");
  await isChosen(165);
  await shows('[aria-label="Protocol tree"]');
  const [list, titles] = [await page.locator("#packets").boundingBox(), await page.locator(".titles").boundingBox()];
  assert.ok((list.height - titles.height) / (await page.locator("#row-0").boundingBox()).height >= 15);
  await inBothThemes("hit");

  await keyboard.press("c");
  await shows("#extent", `${EVIL} of`);
  await keyboard.press("s");
  await shows(".piece.client", "Host: files.evil.example");
  await shows(".piece.server", `<img src=x onerror="document.title='hacked'">·[2J·evil·`);
  assert.equal(await page.locator("main img").count(), 0);
  await inBothThemes("stream");
  await tabTo("Find in the stream");
  await keyboard.type("LINE 399\n");
  await shows("#found", "1 of 1 on this page");
  await keyboard.press("Enter");
  await shows("#found", "1 of 10 on this page");
  await keyboard.press("Enter");
  await page.waitForURL(/page=3.*match=2/);
  await page.reload();
  await shows("#found", "2 of 10 on this page");
  await shows("#page", "Page 3 of 3");
  await tabTo("Hex");
  await keyboard.press("Enter");
  await shows("mark.current", "6c 69");
  await inBothThemes("stream-hex");
  await tabTo("Save what the server sent");
  const [download] = await Promise.all([page.waitForEvent("download"), keyboard.press("Enter")]);
  assert.equal(fs.readFileSync(await download.path(), "utf8"), REPLY);

  for (const [selector, text] of [["mark.current", "line 399"], ["#page", "Page 1"], [".lower h2", "Packet 165"]]) {
    await page.goBack();
    await shows(selector, text);
  }
  await page.goBack();
  await shows("#meaning", "Domain");
  await isChosen(165);

  await tabTo("Packets");
  await keyboard.press("/");
  await keyboard.type("192.0.2.80:80\n");
  await tabTo("Packets");
  await keyboard.press("ArrowRight");
  await keyboard.press("ArrowRight");
  await shows(".summary", "42 TCP connections");
  await tabTo("Resent");
  await keyboard.press("Enter");
  await shows("tbody tr.troubled:first-child", /slow\.example.*reset/);
  assert.deepEqual(await page.locator(".trouble").allTextContents(), ["1", "5 B", "1", "reset"]);
  await inBothThemes("connections");
  await tabTo("10.0.0.99:40099");
  await keyboard.press("Enter");
  await shows("#extent", /^9 of/);
  await keyboard.press("ArrowDown");
  await shows(".lower h2", /^Packet \d/);
  await keyboard.press("s");
  await shows(".gap", "5 bytes");
  await shows(".warning", "5 bytes missing");
  await inBothThemes("gap");
});

pageTest("alerts are understood, mistakes are told, and names follow the search", async (tools) => {
  const { page, temp, shows, isSound, enter } = tools;
  const path = temp.file("a", captureOf(traffic()));
  await using viewer = await startViewer([path]);
  await page.goto(viewer.url);
  const [[id]] = await tshark(path, ["communityid"], "--enable-protocol", "communityid", "-Y", "frame.number == 1");
  const ends = { src_ip: "10.0.0.66", src_port: 40_066, dest_ip: "192.0.2.80", dest_port: 80, proto: "TCP" };
  const alert = { timestamp: "2023-11-14T22:13:20.170000+0000", ...ends, payload: "A".repeat(30_000) };
  const zeek = `${T0}.008 CHhAvVGS1DHFjwGM9 10.0.0.2 40002 192.0.2.80 80 tcp http 0.007`;
  const cases = [[id, "Community ID", 8], [JSON.stringify(alert), "record", EVIL], [zeek, "record", 8]];
  for (const [text, meaning, count] of [...cases, ["10.0.0.0/30", "Network", 24], ["udp", "tcpdump", 1]]) {
    await enter("#search", text);
    await shows("#meaning", meaning);
    await shows("#extent", new RegExp(`^${count} of`));
  }
  await page.context().grantPermissions(["clipboard-read", "clipboard-write"]);
  await page.evaluate((text) => navigator.clipboard.writeText(text), `${zeek}\r\n${JSON.stringify(alert)}\n`);
  await page.fill("#search", "");
  await page.keyboard.press("ControlOrMeta+v");
  await page.keyboard.press("Enter");
  await shows("#extent", new RegExp(`^${EVIL + 8} of`));
  await enter("#search", "10.0.0.2:40002 -> 192.0.2.80:80");
  await shows("#extent", /^8 of/);
  await page.goBack();
  await shows("#extent", new RegExp(`^${EVIL + 8} of`));
  assert.equal((await page.inputValue("#search")).split("↵").length, 2);
  for (
    const [text, message] of [
      ["10.0.0.256", "10.0.0.256"],
      ["tcp.analysis.retransmission", "Wireshark"],
      ["10.0.0.1-10.0.0.9", "as a host"],
      ["http.request", "Wireshark"],
      ['{"src_ip":"10.', "cut short"],
      ["a.*.b", "wildcards"],
    ]
  ) {
    await enter("#search", text);
    await shows("#search-note", message);
  }
  await enter("#search", "10.0.0.0/29");
  await page.click("#tab-requests");
  await page.click("#table-names");
  await shows(".summary", "4 names");
  await page.getByRole("button", { name: "Name", exact: true }).click();
  await shows("tbody tr:first-child", "site0.example");
  await isSound("names");
  await page.getByRole("button", { name: "site1.example" }).click();
  await shows("#extent", /^16 of/);
  await page.goBack();
  await shows('[aria-sort="ascending"]', "Name");
});

pageTest("a conversation stays the same one as a ring turns, and damage is told of and passed", async (tools) => {
  const { page, temp, shows, isSound, enter, isChosen } = tools;
  const write = (at, ...rest) =>
    temp.file(`ring${at}`, join(captureOf(visit(at, `h${at}.example`), { first: 10 * at }), rest));
  [write(1), write(2, payload(99)), write(3)];
  await using viewer = await startViewer([temp.folder]);
  await page.goto(viewer.url);
  await shows(".notices", /ring2 is damaged at offset \d+, and is read only that far/);
  await enter("#search", "h3.example");
  await page.click("#row-3");
  await isChosen(20);
  await page.click("#follow-conversation");
  await shows("#meaning", "Whole");
  await page.waitForURL(/identity=/);
  await isSound("ring");
  fs.rmSync(temp.path("ring1"));
  await isChosen(12);
  await page.click("#follow-stream");
  await shows(".piece", "h3.example");
  write(4);
  write(5);
  fs.rmSync(temp.path("ring2"));
  await page.waitForURL(/packet=4&/);
  assert.equal(await page.locator(".notices").count(), 0);
  await shows("#extent", /^8 of 24/);
  await shows(".piece", "h3.example");
  fs.rmSync(temp.path("ring3"));
  await shows(".placeholder.error", "no longer in the capture");
});

pageTest("following conversations shows its progress, and stops when it is cancelled or replaced", async (tools) => {
  const { page, shows, isSound, enter } = tools;
  const bytes = captureOf(visit(1, "big.example", new Uint8Array(24e6)));
  // Reads that reach beyond the first third wait while the gate is shut, but for the look at the last packet.
  let gate, wentOn;
  await using origin = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async ({ headers }) => {
    const [, from, to] = /(\d+)-(\d*)/.exec(headers.get("range"));
    const end = Math.min(Number(to || Infinity) + 1, bytes.length), part = bytes.subarray(Number(from), end);
    const about = { "content-range": `bytes ${from}-${end - 1}/${bytes.length}`, etag: '"a"' };
    wentOn ||= from < 0.8 * bytes.length && end >= 0.8 * bytes.length;
    if (end > bytes.length / 3 && from < 0.9 * bytes.length) await gate?.promise;
    return new Response(part, { status: 206, headers: about });
  });
  await using viewer = await startViewer([`http://127.0.0.1:${origin.addr.port}/a.pcapng`, "--no-index"]);
  try {
    await page.goto(viewer.url);
    await shows("#extent", /^All/);
    await shows('svg[aria-busy="false"] path.packets');
    // Work that went on would read the rest once the gate opens, and sooner than these rows are read.
    const stops = async (start, stop) => {
      [gate, wentOn] = [Promise.withResolvers(), false];
      await start();
      await stop();
      await viewer.get("status");
      gate.resolve();
      for (const _ of range(1, 30)) await viewer.get("rows", { from: 0, count: 500 });
      assert.equal(wentOn, false);
    };
    const searching = async (text) => {
      await enter("#search", text);
      await shows(".results", /Searching, [1-9]\d?%/);
    };
    const cancel = async (selector, text) => {
      await page.getByRole("button", { name: "Cancel" }).click();
      await shows(selector, text);
    };
    await stops(async () => {
      await page.click("#tab-connections");
      await shows(".placeholder progress[value]");
      await isSound("listing");
    }, () => cancel(".placeholder", "Cancelled"));
    await page.click("#tab-packets");
    const leave = () => Promise.all([page.waitForResponse(/api\/leave/), enter("#search", "")]);
    await stops(() => searching("--stream-contains nowhere"), leave);
    await stops(() => searching("big.example"), () => cancel(".results", "the rest has not been searched"));
    await page.getByRole("button", { name: "Go on" }).click();
    await shows("#extent", /^16,446 of 16,446/);
  } finally {
    gate?.resolve();
  }
});
