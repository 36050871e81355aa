import assert from "node:assert/strict";
import fs from "node:fs";
import { join, le, payload, T0, text } from "testing/bytes.ts";
import { ethernet, ipv4, ports } from "testing/packets.ts";
import { range, shell, tshark } from "testing/support.ts";
import { pageTests, startViewer } from "testing/viewer.ts";

const pageTest = pageTests();

const HOSTILE = `<img src=x onerror="document.title='hacked'"> $(touch x)`;

/** Packet N is N hundredths of a second after T0. Every tenth is UDP to port 53. */
function packet(number, padding = new Uint8Array(0), list = []) {
  const isUdp = number % 10 === 0;
  const body = join(ports(1000 + number % 3, isUdp ? 53 : 80), text(`packet ${number};`), padding);
  const data = ethernet(0x0800, ipv4(isUdp ? 17 : 6, `10.0.0.${1 + number % 3}`, "10.0.1.1", body));
  return le.epb(BigInt(T0) * 1_000_000n + BigInt(number) * 10_000n, data, { list });
}

const section = (from, to, padding) => join(le.shb(), le.idb(), range(from, to).map((it) => packet(it, padding)));

pageTest("keys and jumps move through the list, and the pane shows the packet as text", async (tools) => {
  const { page, temp, shows, isSound, enter, isChosen } = tools;
  const path = temp.file("<b>$(a).pcapng", join(section(1, 2999), packet(3000, undefined, [le.option(1, HOSTILE)])));
  await using viewer = await startViewer([path]);
  await page.goto(viewer.url);
  await shows("#extent", "All 3,000 packets");
  await shows("h1", "<b>$(a).pcapng");
  await isSound("start");
  for (const [key, number] of [["ArrowDown", 1], ["ArrowDown", 2], ["End", 3000], ["ArrowUp", 2999], ["Home", 1]]) {
    await page.keyboard.press(key);
    await isChosen(number);
  }
  await page.keyboard.press("PageDown");
  await shows(".lower h2", /^Packet (1|2)\d2023/);
  await page.keyboard.press("PageUp");
  await isChosen(1);
  await enter("#jump", "1,500");
  await isChosen(1500);
  await enter("#jump", "22:13:40");
  await isChosen(2000);
  await page.getByRole("button", { name: "Local" }).click();
  await shows('[aria-selected="true"]', "2023-11-15 03:43:40.000000000");
  await enter("#jump", "03:43:41");
  await isChosen(2100);
  await page.goBack();
  await isChosen(2000);
  await enter("#jump", "noon");
  await shows("#jump-note", "noon");
  await enter("#jump", "9999");
  await shows("#jump-note", "ends with packet 3000");
  await shows(".details .comment", HOSTILE);
  await page.getByRole("button", { name: /^IPv4/ }).click();
  await shows(".hex mark", /^45 00$/);
  assert.equal((await page.locator(".hex .bytes mark").allTextContents()).join("").replaceAll(" ", "").length, 40);
  await page.getByRole("button", { name: /^User Datagram Protocol/ }).click();
  await page.getByRole("button", { name: "Destination Port: 53" }).click();
  await shows(".hex mark", /^00 35$/);
  await isSound("packet");
  await page.getByRole("button", { name: "Dark" }).click();
  await page.waitForURL(/theme=dark/);
  await page.reload();
  await isChosen(3000);
  await shows('[aria-label="Protocol tree"]');
  await isSound("packet-dark");
  assert.equal(await page.locator("main img").count(), 0);
});

pageTest("a window and a search narrow the list, and the download is what the command writes", async (tools) => {
  const { page, temp, shows, isSound, enter, isChosen } = tools;
  const path = temp.file("it's here.pcapng", join(section(1, 1500), section(2001, 3000)));
  await using viewer = await startViewer([path]);
  await page.goto(viewer.url);
  await shows(".mark.section", "Section 2");
  await shows(".mark.gap", "gap");
  const { x, y, width } = await page.locator(".chart").boundingBox();
  const drag = async (from, to) => {
    const before = page.url();
    await page.mouse.move(x + from * width, y + 35);
    await page.mouse.down();
    await page.mouse.move(x + to * width, y + 35, { steps: 2 });
    await page.mouse.up();
    await page.waitForURL((url) => url.href !== before);
    await shows('svg[aria-busy="false"]');
  };
  await drag(0.2, 0.4);
  await shows("#extent", /^60\d of 2,500 packets/);
  await drag(0.5, 0.52);
  await shows(".key.packets", /^1 packet$/);
  await page.mouse.click(x + width / 2, y + 35);
  await shows(".lower h2", /^Packet 90\d/);
  await isSound("single-packets");
  await page.goBack();
  await page.goBack();
  await shows("#extent", /^60\d of/);

  await page.keyboard.press("/");
  await page.keyboard.type("--prot 53\n");
  await shows("#search-note", /unknown option '--prot'.*--port/);
  await isSound("search-error");
  await enter("#search", "ip.addr==10.0.0.1");
  await shows("#search-note", "Wireshark");
  await enter("#search", "10.9.9.9");
  await shows(".list .placeholder", /No packet matches.*10\.9\.9\.9/);
  await isSound("no-match");
  await enter("#search", "--port 53 --contains 'packet '");
  await shows("#extent", /^6[01] of 2,500 packets/);
  await page.click("#tab-connections");
  await page.click("#table-endpoints");
  await shows(".summary", "4 endpoints");
  await page.getByRole("button", { name: "10.0.0.2" }).click();
  await shows("#extent", /^2[01] of/);
  await page.goBack();
  await page.click("#table-conversations");
  await shows(".summary", "3 flows");
  await isSound("conversations");
  await page.getByRole("button", { name: "10.0.0.1:1000" }).click();
  await shows("#extent", /^2[01] of/);
  await page.reload();
  await shows("#extent", /^2[01] of/);
  await enter("#jump", "901");
  await isChosen(930);

  await page.getByRole("button", { name: "Download…" }).click();
  await shows("dialog pre", "capseek slice");
  await isSound("download");
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByRole("link").click()]);
  await download.saveAs(temp.path("got"));
  const window = new URLSearchParams(new URL(page.url()).hash.slice(1));
  const [since, until] = ["since", "until"].map((name) => window.get(name).replace(/\d{9}$/, ".$&"));
  const filter = `udp.port == 53 && ip.src == 10.0.0.1 && frame.time_epoch >= ${since} && frame.time_epoch < ${until}`;
  const fields = ["frame.time_epoch", "frame.len", "ip.src"];
  const wanted = await tshark(path, fields, "-Y", filter);
  assert.deepEqual(await tshark(temp.path("got"), fields), wanted);
  await shows("#extent", `${wanted.length} of`);
  await shell(await page.textContent("dialog pre"), { cwd: temp.folder });
  assert.deepEqual(await tshark(temp.path("selection.pcapng"), fields), wanted);
});

pageTest("the first packets show while it is indexed, and a search streams in and can be cancelled", async (tools) => {
  const { page, shows, isSound, enter, isChosen } = tools;
  const bytes = section(1, 3000, payload(8000));
  // Reads that reach the last tenth wait until the test lets them go on.
  let gate = Promise.withResolvers();
  await using origin = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async ({ headers }) => {
    const [, from, to] = /(\d+)-(\d*)/.exec(headers.get("range"));
    const end = Math.min(Number(to || Infinity) + 1, bytes.length);
    if (end > 0.9 * bytes.length && end - from > 100_000) await gate.promise;
    const about = { "content-range": `bytes ${from}-${end - 1}/${bytes.length}`, etag: '"a"' };
    return new Response(bytes.subarray(Number(from), end), { status: 206, headers: about });
  });
  await using viewer = await startViewer([`http://127.0.0.1:${origin.addr.port}/a.pcapng`, "--no-index"]);
  try {
    await page.goto(viewer.url);
    await shows(".chart", /Indexing: [1-9].* MB of 24/);
    await shows("#extent", /^The first 1,000 packets/);
    await page.click("#row-2");
    await shows(".lower h2", "Packet 3");
    await isSound("indexing");
    gate.resolve();
    await shows("#extent", "All 3,000 packets");
    await shows('svg[aria-busy="false"] path.packets');
    gate = Promise.withResolvers();
    await enter("#search", "--contains 0;");
    await shows("#extent", /^At least [1-9]/);
    await page.click("#row-1");
    await isChosen(20);
    await isSound("searching");
    await page.getByRole("button", { name: "Cancel" }).click();
    await shows(".results", "the rest has not been searched");
    await isSound("cancelled");
    gate.resolve();
    await page.getByRole("button", { name: "Go on" }).click();
    await shows("#extent", /^300 of 3,000 packets/);
  } finally {
    gate.resolve();
  }
});

pageTest("a folder that grows, turns over and is damaged stays true, and an ended server is told of", async (tools) => {
  const { page, temp, shows, isSound, enter } = tools;
  temp.file("ring0", join(le.shb(), le.idb()));
  await using viewer = await startViewer([temp.folder]);
  await page.goto(viewer.url);
  await shows(".list .placeholder", "The capture has no packets");
  await isSound("empty");
  fs.appendFileSync(temp.path("ring0"), join(range(1, 100).map((it) => packet(it))));
  await shows("#extent", "All 100 packets");
  await enter("#search", "--port 53");
  await shows("#extent", /^10 of 100/);
  temp.file("ring1", section(101, 200));
  temp.file("ring2", section(2001, 2100));
  await shows("#extent", /^30 of 300/);
  await shows(".mark.file", "ring2");
  await shows(".mark.gap", "gap");
  fs.rmSync(temp.path("ring0"));
  await shows("#extent", /^20 of 200/);
  await shows("#row-0", "22:13:21.100");
  fs.appendFileSync(temp.path("ring2"), payload(99));
  await shows(".notices", /ring2 is damaged/);
  await page.emulateMedia({ colorScheme: "dark" });
  await isSound("damaged");
  await viewer[Symbol.asyncDispose]();
  await shows(".notices", "The viewer has ended");
  await isSound("ended");
});

// Indexing a billion packets takes too long for a test, so here the server's answers are made up.
pageTest("a list of a billion rows scrolls by the row and to its very end", async ({ page, temp, shows, isChosen }) => {
  await using viewer = await startViewer([temp.file("a", section(1, 9))]);
  await viewer.ready();
  const [status, [row]] = [await viewer.get("status"), await viewer.get("rows", { from: 0, count: 1 })];
  await page.route("**/api/status?*", (route) => route.fulfill({ json: { ...status, packetCount: 1e9 } }));
  await page.route("**/api/rows?*", (route) => {
    const [from, count] = ["from", "count"].map((name) =>
      Number(new URL(route.request().url()).searchParams.get(name))
    );
    return route.fulfill({ json: range(from + 1, from + count).map((number) => ({ ...row, number })) });
  });
  await page.goto(viewer.url);
  await shows("#row-0", /^1/);
  const firstShown = async () => Number((await page.getAttribute("[role=rowgroup] > *", "id")).slice(4));
  await page.evaluate("packets.scrollTop = (packets.scrollHeight - packets.clientHeight) / 2");
  await shows("[role=rowgroup]", /^49999/);
  const middle = await firstShown();
  await page.hover("#packets");
  await page.mouse.wheel(0, 60);
  await shows("[role=rowgroup]", new RegExp(`^${middle + 4}`));
  await page.press("#packets", "End");
  await isChosen(1e9);
  // The row is made anew when its packet has come.
  await shows("#row-999999999", /^1000000000/);
  const [last, grid] = await page.evaluate(() =>
    ["#row-999999999", "#packets"].map((id) => document.querySelector(id).getBoundingClientRect().toJSON())
  );
  assert.ok(last.y + last.height <= grid.y + grid.height + 1);
  assert.ok(await page.locator("[role=row]").count() < 50);
});
