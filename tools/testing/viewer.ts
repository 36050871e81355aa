/** Starts the viewer and a browser for it. The benchmark uses this too. */
import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { installed, outside } from "./outside.ts";
import { needs, scratch, startCli, until } from "./support.ts";

const chromium = Deno.env.get("PATH").split(":").map((folder) => `${folder}/chromium`).find(existsSync);

/** For `needs`. */
export const hasBrowser = chromium !== undefined && installed("playwright-core") && installed("axe-core");

/** Runs `capseek view`, for `await using`. */
export async function startViewer(inputs, options) {
  const running = startCli(["view", ...inputs, "--no-open"], options);
  const url = await until(() => /^.*\n/.exec(running.out)?.[0].trim());
  const { origin, searchParams } = new URL(url);
  const api = (route, query = {}) =>
    `${origin}/${searchParams.get("token")}/api/${route}?${new URLSearchParams(query)}`;
  const get = async (route, query) => {
    const response = await fetch(api(route, query));
    if (!response.ok) throw new Error(await response.text());
    return await response.json();
  };
  let ended;
  return {
    ...{ url, api, get, running },
    ready: () => until(async () => (await get("status")).state !== "indexing"),
    [Symbol.asyncDispose]: () => ended ??= running.end("SIGTERM"),
  };
}

/** Starts Chromium, for `await using`. It can reach no host but this one. */
export function startBrowser() {
  const args = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  return outside("playwright-core").chromium.launch({ executablePath: chromium, args });
}

/** Gives the function that defines a file's tests of the page, which share one browser. */
export function pageTests() {
  let browser;
  Deno.test.beforeAll(async () => browser = hasBrowser && await startBrowser());
  Deno.test.afterAll(() => browser && browser.close());
  return (name, work) => pageTest(() => browser, name, work);
}

/** A test with a page, which must log no error and ask no other origin. CAPSEEK_SCREENSHOTS names a folder for pictures. */
function pageTest(browserOf, name, work) {
  const settings = { ...needs(hasBrowser, "tshark"), sanitizeOps: false, sanitizeResources: false };
  Deno.test(name, settings, async () => {
    using temp = scratch();
    const context = await browserOf().newContext({
      viewport: { width: 1366, height: 768 },
      timezoneId: "Asia/Kolkata",
    });
    const page = await context.newPage();
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (it) => it.type() === "error" && !/^Failed to load/.test(it.text()) && faults.push(it.text()));
    page.on("request", (it) => it.url().startsWith("http://127.0.0.1:") || faults.push(it.url()));
    const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
    const isSound = async (state) => {
      await page.evaluate(outside("axe-core").source);
      const { violations } = await page.evaluate("axe.run()");
      const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
      assert.deepEqual(serious.map(({ id, nodes }) => `${state}: ${id} ${nodes[0].html}`), []);
      assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), state);
      const folder = Deno.env.get("CAPSEEK_SCREENSHOTS");
      if (folder) await page.screenshot({ path: `${folder}/${state}.png` });
    };
    const enter = async (field, value) => {
      await page.fill(field, value);
      await page.press(field, "Enter");
    };
    const isChosen = (number) => shows('[role=row][aria-selected="true"] > :first-child', new RegExp(`^${number}$`));
    try {
      await work({ page, temp, shows, isSound, enter, isChosen });
      assert.deepEqual(faults, []);
    } catch (error) {
      console.log(`The page says: ${await page.innerText("body")}`);
      throw error;
    } finally {
      await context.close();
    }
  });
}
