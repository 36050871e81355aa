import assert from "node:assert/strict";
import fs from "node:fs";
import { hex, join, payload } from "testing/bytes.ts";
import { captureOf, ipFrame, TcpConnection, udpConversation } from "testing/conversations.ts";
import { canCapture, loopback, talker } from "testing/loopback.ts";
import { packetsIn, range, scratch, startCli, until } from "testing/support.ts";
import { pageTests, startViewer } from "testing/viewer.ts";

const pageTest = pageTests();

const datagram = (number, padding = "") => udpConversation([["client", `packet ${number};${padding}`]])[0];
const file = (at, count = 100, padding) =>
  captureOf(range(count * at, count * at + count - 1).map((it) => datagram(it, padding)), { first: count * at });

/** Keeps the page from learning of any change until the result is called. */
async function freeze(page, viewer) {
  const json = await viewer.get("status");
  await page.route("**/api/status?*", (route) => route.fulfill({ json }));
  return () => page.unroute("**/api/status?*");
}

const turned = (viewer, generation) => until(async () => (await viewer.get("status")).generation > generation);

pageTest(
  "a click opens the packet that was seen, and the list stays on it, as files go or are overwritten",
  async (tools) => {
    const { page, temp, shows, enter, isChosen } = tools;
    range(0, 5).forEach((at) => temp.file(`ring${at}`, file(at)));
    await using viewer = await startViewer([temp.folder]);
    await page.goto(viewer.url);
    await shows("#extent", "All 600");
    await page.evaluate("packets.scrollTop = 350 * 20");
    await page.waitForURL(/top=351_/);
    const thaw = await freeze(page, viewer);
    fs.rmSync(temp.path("ring0"));
    temp.file("ring6", file(6));
    await turned(viewer, 1);
    await page.click("#row-355");
    await shows(".hex", /packet.*355;/);
    await thaw();
    await isChosen(256);
    await page.waitForURL(/top=251_/);
    temp.file("ring1", file(7));
    await isChosen(156);
    await page.waitForURL(/top=151_/);
    await shows(".hex", /packet.*355;/);
    assert.equal(await page.locator(".notices").count(), 0);

    await page.keyboard.press("Escape");
    await page.locator(".lower").waitFor({ state: "detached" });
    await page.reload();
    await shows("[role=rowgroup] > :first-child", /^151/);
    await enter("#search", "--packets 1-3");
    await shows("#extent", /^3 of/);
    await page.getByRole("button", { name: "Dark" }).click();
    await page.getByRole("button", { name: "Local" }).click();
    await page.goBack();
    await shows("[role=rowgroup] > :first-child", /^151.*03:43/);
    await page.waitForURL(/zone=local&theme=dark/);
  },
);

pageTest(
  "the one open file is overwritten, and the pane mixes nothing of the old with the new",
  async ({ page, temp, shows }) => {
    const path = temp.file("a", file(0));
    await using viewer = await startViewer([path]);
    await page.goto(viewer.url);
    await page.click("#row-4:not(.waiting)");
    await shows('[aria-label="Protocol tree"]', "User Datagram");
    temp.file("a", captureOf(new TcpConnection().open().concat(new TcpConnection().open()), { first: 500 }));
    await shows(".lower .placeholder.error", "no longer in the capture");
    await shows("#row-4", "TCP");
    await page.click("#row-4");
    await shows('[aria-label="Protocol tree"]', "Transmission Control");
  },
);

pageTest(
  "a conversation outlasts the file in which it was chosen, in the list and in a download",
  async ({ page, temp, shows }) => {
    const tcp = new TcpConnection(), echo = ipFrame(1, "10.0.0.1", "10.0.0.2", hex("0800000000010001"));
    const parts = range(0, 2).map((at) => [
      ...at === 0 ? tcp.open() : [],
      ...range(1, 10).flatMap(() => tcp.send("client", "data")),
      echo,
    ]);
    parts.forEach((frames, at) => temp.file(`ring${at}`, captureOf(frames, { first: 1e6 * at })));
    await using viewer = await startViewer([temp.folder]);
    await page.goto(viewer.url);
    await page.click("#row-4:not(.waiting)");
    await page.keyboard.press("C");
    await shows("#extent", /^33 of 36/);
    fs.rmSync(temp.path("ring0"));
    await shows("#extent", /^20 of 22/);
    await page.getByRole("button", { name: "Download…" }).click();
    const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Download pcapng").click()]);
    assert.equal((await packetsIn(await download.path())).length, 20);

    const countOf = async (q) =>
      (await until(async () => ((it) => it.state === "done" && it)(await viewer.get("search", { q })))).count;
    for (const q of ["", "--last 5"]) {
      const { rows } = await viewer.get("conversations", { q });
      assert.equal(rows.length, 2);
      for (const { search, figures: [packetCount] } of rows) assert.equal(await countOf(search), packetCount, search);
    }
  },
);

for (const [title, spoil] of [["deleted", fs.rmSync], ["overwritten", (path) => fs.writeFileSync(path, file(99))]]) {
  Deno.test(`a download fails, and leaves a notice, if a file is ${title} meanwhile`, async () => {
    using temp = scratch();
    range(0, 7).forEach((at) => temp.file(`ring${at}`, file(at, 600, "x".repeat(9000))));
    await using viewer = await startViewer([temp.folder]);
    await viewer.ready();
    // The server waits while nothing is read, long before the last file.
    const response = await fetch(viewer.api("download"));
    spoil(temp.path("ring7"));
    await assert.rejects(response.bytes());
    await turned(viewer, 1);
    assert.match((await viewer.get("status")).warnings.join("\n"), /^The download of .* has failed, .*ring7[^\n]*$/);
  });
}

pageTest(
  "it starts on an empty folder, and a warning goes with its cause or is dismissed",
  async ({ page, temp, shows, isSound }) => {
    await using viewer = await startViewer([temp.folder]);
    await page.goto(viewer.url);
    await shows(".list .placeholder", "The folder has no capture yet");
    await isSound("waiting");
    for (const at of [0, 1]) temp.file(`ring${at}`, join(file(at), payload(99)));
    await shows(".notices", /ring0 is damaged.*repair.*ring1 is damaged/);
    await page.getByRole("button", { name: "Dismiss" }).last().click();
    assert.doesNotMatch(await page.textContent(".notices"), /ring1/);
    temp.file("ring0", file(0));
    await page.locator(".notices").waitFor({ state: "detached" });
  },
);

if (canCapture) {
  pageTest(
    "a packet stays chosen, and is downloaded with its flow, while a recorded ring turns",
    async ({ page, temp, shows }) => {
      await using sender = await talker();
      const flags = ["--filter", sender.filter, "-o", `${temp.folder}/`, "--rotate", "20kB", "--keep", "400kB"];
      await using viewer = await startViewer([temp.folder]);
      const recorder = startCli(["capture", "-i", loopback, ...flags]);
      const send = (from, to) => sender.send(...range(from, to).map((it) => `<${it}>`.padEnd(500)));
      try {
        await until(() => recorder.err.includes("Capturing on"));
        await send(1, 500);
        await page.goto(viewer.url);
        await shows("#extent", "All 500");
        await page.keyboard.press("End");
        await shows(".hex", "<500>");
        await page.keyboard.press("c");
        await shows("#extent", /^500 of/);
        await send(501, 800);
        await shows(".facts", /files gone/);
        await page.waitForURL((url) => Number(new URLSearchParams(url.hash.slice(1)).get("packet")) < 500);
        await shows(".hex", "<500>");
      } finally {
        await recorder.end("SIGINT");
      }
      await page.getByRole("button", { name: "Download…" }).click();
      const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Download pcapng").click()]);
      const times = async (input) => (await packetsIn(input)).map(({ timestampNs }) => timestampNs);
      assert.deepEqual(await times(await download.path()), await times(temp.folder));
    },
  );
}
