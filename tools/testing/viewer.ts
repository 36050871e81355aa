/** Starts the viewer and a browser for it. The benchmark uses this too. */
import { existsSync } from "node:fs";
import { installed, outside } from "./outside.ts";
import { startCli, until } from "./support.ts";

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
