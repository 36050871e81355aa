import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import fs from "node:fs";
import { pseudonyms } from "capseek";
import { join, le, T0 } from "testing/bytes.ts";
import {
  ACK,
  captureOf,
  FIN,
  ipFrame,
  RST,
  TcpConnection,
  tcpConversation,
  udpConversation,
} from "testing/conversations.ts";
import { must, range, tshark } from "testing/support.ts";
import { pageTests, startViewer } from "testing/viewer.ts";

const pageTest = pageTests();

const PROGRAM = join("MZ", new Uint8Array(58), le.u32(64), "PE\0\0", new Uint8Array(200));
const HASH = createHash("sha256").update(PROGRAM).digest("hex");
const REPORT = range(1, 6000).map((it) => `line ${it} of the ${it === 4000 ? "Password" : "report"}\n`).join("");

const endsOf = (at) => ({ client: [`10.0.0.${at}`, 40_000 + at], server: ["192.0.2.80", 80] });
const visit = (at, path, status, body = "", headers = "") =>
  tcpConversation([
    ["client", `GET ${path} HTTP/1.1\r\nHost: site.example\r\n\r\n`],
    ["server", join(`HTTP/1.1 ${status}\r\n${headers}Content-Length: ${body.length}\r\n\r\n`, body)],
  ], endsOf(at));

/** Its packets 4 to 8 are a first, its resend, one behind a gap, a zero window and a reset. */
function troubled() {
  const tcp = new TcpConnection(endsOf(9)),
    opening = tcp.open(),
    [first, , last] = tcp.send("server", "firstLOST.after", 5);
  return [
    ...opening,
    first,
    first,
    last,
    tcp.segment("client", { window: 0 }),
    tcp.segment("client", { flags: RST | ACK }),
  ];
}

const TRAFFIC = [
  ...troubled(),
  ...visit(
    1,
    "/packed",
    "200 OK",
    gzipSync("inflated text\n".repeat(9)),
    "Content-Type: text/plain\r\nContent-Encoding: gzip\r\n",
  ),
  ...visit(2, "/logo.png", "200 OK", PROGRAM),
  ...visit(3, "/lost", "404 Not Found"),
  ...visit(4, "/report", "200 OK", REPORT),
];

pageTest(
  "with stored tables it opens on the summary, which leads to a file, its stream and its bytes",
  async (tools) => {
    const { page, temp, shows, isSound, enter } = tools, path = temp.file("a", captureOf(TRAFFIC));
    await must("capseek", ["index", "--tables", path]);
    await using viewer = await startViewer([path]);
    await page.goto(viewer.url);
    await shows(".cards .troubled", "Downloaded programs");
    assert.equal(await page.getByRole("tab").count(), 6);
    for (const colorScheme of ["dark", "light"]) {
      await page.emulateMedia({ colorScheme }).then(() => isSound(`summary-${colorScheme}`));
    }
    await page.getByRole("button", { name: /^Failed requests/ }).click();
    await shows(".summary", "1 request");
    await shows("tr.troubled", "/lost");
    await page.getByRole("button", { name: "Only failures" }).click();
    await shows(".summary", "4 requests");
    await isSound("requests");
    await page.click("#tab-summary");
    await page.getByRole("button", { name: "exe site.example/logo.png" }).click();
    await shows(".summary", "1 file");
    await isSound("files");
    const [download] = await Promise.all([
      page.waitForEvent("download"),
      page.getByRole("link", { name: "Save" }).click(),
    ]);
    assert.deepEqual([download.suggestedFilename(), new Uint8Array(fs.readFileSync(await download.path()))], [
      HASH,
      PROGRAM,
    ]);
    await page.getByRole("button", { name: "Stream" }).click();
    await shows(".piece.chosen", "GET /logo.png");
    await page.click("#tab-packets");
    for (
      const [text, meaning, count] of [[HASH.toUpperCase(), /^Indicator/, 8], [
        `type,indicator\nhash,${HASH}\nip,10.0.0[.]3`,
        "2 indicators",
        16,
      ], [`10.0.0.3 ${HASH}`, "2 indicators", 16]]
    ) {
      await enter("#search", text.replaceAll("\n", "↵"));
      await shows("#meaning", meaning);
      await shows("#extent", new RegExp(`^${count} of`));
    }
  },
);

pageTest(
  "a hash lists its file alone, a file's name can be searched for, and a table keeps its place",
  async (tools) => {
    const { page, temp, shows, enter, isSound } = tools, tcp = new TcpConnection(endsOf(7));
    const exchanges = range(1, 120).flatMap((at) => {
      const body = at === 2 ? PROGRAM : `body ${at}`;
      return [
        ["client", `GET /${"long/".repeat(40)}file${at}.js HTTP/1.1\r\nHost: site.example\r\n\r\n`],
        ["server", join(`HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n`, body)],
      ];
    });
    const [opening, _lost] = [tcp.open(), tcp.send("server", "lost")];
    const frames = [...opening, tcp.segment("server", { flags: FIN | ACK }), ...tcpConversation(exchanges, endsOf(8))];
    await using viewer = await startViewer([temp.file("a", captureOf(frames))]);
    await page.goto(viewer.url);
    await shows("#row-3 .trouble", "Gap");
    await page.click("#tab-files");
    await shows(".summary", "120 files");
    const scroller = page.locator(".scroller:has(table)");
    assert.ok(await scroller.evaluate((it) => it.scrollWidth <= it.clientWidth), "a long URL is cut to fit");
    await scroller.evaluate((it) => it.scrollTo(0, 1500));
    await page.locator("tbody tr").nth(66).click();
    await shows("#extent", / of /);
    await page.goBack();
    await shows(".summary", "120 files");
    assert.equal(await scroller.evaluate((it) => it.scrollTop), 1500);
    await enter("#search", HASH);
    await shows(".summary", /\b1 file/);
    await enter("#search", "file7.js");
    await page.getByRole("tabpanel").last().getByRole("button", { name: 'Search for "file7.js" as text' }).click();
    await shows("#extent", /^[1-9]\d* of /);
    await page.click("#tab-connections");
    await shows(".summary", "1 TCP connection");
    await isSound("connections");
  },
);

pageTest("TCP's troubles are marked, and a count of resends leads to them", async ({ page, temp, shows, isSound }) => {
  await using viewer = await startViewer([temp.file("a", captureOf(TRAFFIC))]);
  await page.goto(viewer.url);
  await shows("#row-7 .trouble");
  const marks = await page.locator("#packets .trouble").evaluateAll((all) =>
    all.map((it) => `${it.closest("[role=row]").id} ${it.textContent}`)
  );
  assert.deepEqual(marks, ["row-4 Resent", "row-5 Gap", "row-6 Zero window", "row-7 Reset"]);
  await isSound("troubles");
  await page.click("#tab-connections");
  await page.getByTitle("List these packets").click();
  await shows("#extent", /^1 of/);
  await shows("#row-0", /^5.*Resent/);
});

pageTest("a search for words leads to the bodies that hide them", async ({ page, temp, shows, isSound, enter }) => {
  const zipped = visit(2, "/b", "200 OK", gzipSync("a secret ".repeat(9)), "Content-Encoding: gzip\r\n");
  await using viewer = await startViewer([temp.file("a", captureOf([...visit(1, "/secret", "200 OK"), ...zipped]))]);
  await page.goto(viewer.url);
  await enter("#search", "secret");
  await shows("#row-0", "10.0.0.1");
  await isSound("words");
  await page.getByRole("button", { name: "In decoded bodies" }).click();
  await shows("#row-0", "10.0.0.2");
});

pageTest("plain words are searched for, and a stream opens at the hit or the chosen packet", async (tools) => {
  const { page, temp, shows, isSound, enter, isChosen } = tools;
  await using viewer = await startViewer([temp.file("a", captureOf(TRAFFIC))]);
  await page.goto(viewer.url);
  await enter("#search", "the password");
  await shows("#meaning", "Text in a conversation");
  await shows("#row-0", "10.0.0.4");
  await page.keyboard.press("Escape");
  await page.keyboard.press("S");
  await shows("mark.current", "the Password");
  await shows("#page", "Page 3");
  await isSound("hit-in-stream");
  await page.getByRole("button", { name: "Server", exact: true }).click();
  await page.click("#tab-packets");
  await enter("#search", "--deep");
  await page.click("#tab-stream");
  await shows(".piece", "first");
  assert.deepEqual(
    [await page.inputValue("#find"), await page.textContent('[aria-label="Sides"] [aria-pressed=true]')],
    ["", "Both"],
  );
  await page.keyboard.press("g");
  await page.keyboard.type("100\n");
  await isChosen(100);
  await page.keyboard.press("s");
  await shows(".piece.chosen", "#100");
  await shows("#page", "Page 3");
  assert.ok((await page.locator(".piece.chosen").boundingBox()).y < 400);
});

pageTest("a field of an inflated body lights none of the packet's bytes", async ({ page, temp, shows }) => {
  await using viewer = await startViewer([temp.file("a", captureOf(TRAFFIC))]);
  await page.goto(`${viewer.url}#packet=13`);
  await page.getByRole("button", { name: /^Hypertext Transfer/ }).click();
  await page.getByRole("button", { name: /^Content-Encoding/ }).click();
  await shows(".hex mark");
  for (const name of [/^Line-based text data/, /^inflated text/]) {
    await page.getByRole("button", { name }).first().click();
    await shows("[aria-current]", name);
    assert.equal(await page.locator(".hex mark").count(), 0);
  }
});

pageTest("a record's zone holds for the list, the command and the download, which can be anonymised", async (tools) => {
  const { page, temp, shows, isSound, enter } = tools, key = temp.path("key");
  const keys = le.shb({ list: [le.option(1, `CLIENT_RANDOM ${"ab".repeat(32)} ${"cd".repeat(48)}`)] });
  await using viewer = await startViewer([
    temp.file("a", join(keys, captureOf(TRAFFIC).subarray(le.shb().length))),
    "--key",
    key,
  ]);
  const line = "11/14/2023-23:13:20.025000 [**] [1:1:1] Rule [**] {TCP} 10.0.0.3:40003 -> 192.0.2.80:80";
  await page.goto(viewer.url);
  await enter("#search", line);
  await shows(".list .placeholder", "the time zone may be wrong");
  await enter("#search", `${line} --tz Europe/Berlin`);
  await shows("#extent", /^8 of/);
  await page.getByRole("button", { name: "Download…" }).click();
  await shows("dialog pre", "--tz Europe/Berlin");
  await shows("dialog .warning", "decryption secrets");
  await page.getByRole("checkbox").check();
  await shows("dialog pre", `--anonymize ${key}`);
  await isSound("anonymise");
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Download pcapng").click()]);
  const sources = (await tshark(await download.path(), ["ip.src"])).flat();
  assert.deepEqual([sources.length, [...new Set(sources)]], [8, await pseudonyms(key, ["10.0.0.3", "192.0.2.80"])]);
  assert.equal(download.suggestedFilename(), "anonymized.pcapng");
  await page.reload();
  await page.getByRole("button", { name: "Download…" }).click();
  await shows("dialog pre", "-o anonymized.pcapng");
});

pageTest(
  "Go says when it cannot go there, End waits for a count, and a failed request is made again",
  async (tools) => {
    const { page, temp, shows, isSound, enter, isChosen } = tools;
    const long = udpConversation([["client", "x"]], { client: [1, 40_000], server: [2, 53] })[0].fill(0xab, 24, 54);
    await using viewer = await startViewer([temp.file(
      "a",
      captureOf(range(1, 5000).map((at) => at < 5000 ? ipFrame(89, "10.0.0.1", "10.0.0.2", join()) : long)),
    )]);
    let failures = 3, isCounted = false;
    await page.route("**/api/rows?*", (route) => failures-- > 0 ? route.abort() : route.continue());
    await page.route("**/api/search?*", async (route) => {
      const json = await (await route.fetch()).json();
      await route.fulfill({ json: isCounted ? json : { ...json, state: "running", count: 40 } }).catch(() => {});
    });
    await page.goto(viewer.url);
    await shows("#row-0", "10.0.0.1");
    await enter("#jump", "2020-01-01 00:00");
    await shows("#jump-note", "The capture begins only at 2023-11-14");
    await page.goto(`${viewer.url}#since=${T0 + 2}000000000&until=${T0 + 9}000000000`);
    await shows("#extent", /^At least 40/);
    await page.press("#packets", "End");
    isCounted = true;
    await isChosen(5000);
    const cell = page.locator('[aria-selected="true"] .address').first();
    assert.deepEqual(await cell.evaluate((it) => [it.textContent.length, it.scrollWidth <= it.clientWidth]), [
      47,
      true,
    ]);
    await enter("#jump", "22:13:21");
    await shows("#jump-note", "outside the window, so this is its first packet");
    await isSound("outside-window");
    await page.getByRole("button", { name: "Whole capture" }).click();
    await shows("#extent", /^All/);
    await page.unrouteAll({ behavior: "ignoreErrors" });
  },
);

pageTest(
  "the timeline is drawn, labelled and can be clicked for times far in the future",
  async ({ page, temp, shows }) => {
    const frame = ipFrame(89, "10.0.0.1", "10.0.0.2", join());
    await using viewer = await startViewer([
      temp.file("a", join(le.shb(), le.idb(), le.epb(T0 * 1e6, frame), le.epb(2n ** 63n, frame))),
    ]);
    await page.goto(viewer.url);
    await shows('svg[aria-busy="false"] path.packets');
    await shows(".tick", "year 250,000");
    await page.locator(".chart").click({ position: { x: 1200, y: 35 } });
    await shows(".lower h2", "Packet 2");
  },
);
