/** The viewer in Chromium, on an indexed capture. Times are taken in the page, from an action to its rows and picture. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { CAPSEEK, capseek, indexOf, type Row, type Subject } from "./compare.ts";
import { median, run } from "./measure.ts";

const JUMPS = 20;
const SEARCHES = 7;
const AS_INSTALLED = { denoArgs: CAPSEEK.slice(1) };

/** The little of Playwright and of the tests' helpers that is used here. They have no types of their own. */
interface Helpers {
  startViewer(words: string[], options: typeof AS_INSTALLED): Promise<AsyncDisposable & Viewer>;
  startBrowser(): Promise<AsyncDisposable & { newPage(): Promise<Page> }>;
}

interface Viewer {
  url: string;
  running: { pid: number };
  get<Answer>(route: string, query: Record<string, number>): Promise<Answer>;
}

interface Page {
  goto(url: string): Promise<unknown>;
  evaluate(script: string): Promise<number>;
}

/** A script that acts, waits for a frame in which a condition holds, and gives the milliseconds that this took. */
function timed(action: string, condition: string): string {
  return `(async () => {
    const find = (selector) => document.querySelector(selector);
    const frame = () => new Promise(requestAnimationFrame);
    const before = find(".span")?.textContent;
    const start = performance.now();
    ${action};
    do await frame(); while (!(${condition}) && performance.now() - start < 20000);
    return performance.now() - start;
  })()`;
}

const HAS_ROWS = `find("[role=rowgroup] > *") && !find(".waiting")`;
const IS_DRAWN = `find('svg[aria-busy="false"]')`;

/** A script that types into a field, and submits its form. */
function entering(field: string, text: string | number): string {
  return `find("#${field}").value = ${
    JSON.stringify(text)
  }; find("#${field}").dispatchEvent(new Event("input")); await 0;
    find(".${field}").requestSubmit()`;
}

function timeJump(page: Page, number: number): Promise<number> {
  const isChosen = `find('[role=row][aria-selected="true"] > *')?.textContent == ${number}`;
  return page.evaluate(timed(entering("jump", number), isChosen));
}

function peakMbOf({ running: { pid } }: Viewer): number {
  return Number(/VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${pid}/status`, "utf8"))![1]) / 1000;
}

function spread(times: number[]): string {
  assert.ok(Math.max(...times) < 20_000, "the page did not show what was asked for");
  return `${median(times).toFixed(0)} ms, at most ${Math.max(...times).toFixed(0)}`;
}

/** The first page of a search and of a stream, against a jump. Each is about a packet from another part of the capture. */
export async function investigationJobs(subject: Subject): Promise<Row[]> {
  const { startViewer, startBrowser }: Helpers = await import(import.meta.resolve("../testing/viewer.ts"));
  const { packetCount } = JSON.parse((await run(capseek(subject, "index", "--names"))).output);
  await using browser = await startBrowser();
  await using viewer = await startViewer([subject.path, "--index", indexOf(subject)], AS_INSTALLED);
  const page = await browser.newPage();
  await page.goto(viewer.url);
  await page.evaluate(timed("", `${IS_DRAWN} && ${HAS_ROWS}`));
  const [jumps, streams, names, addresses]: [number[], number[], number[], number[]] = [[], [], [], []];
  for (let at = 1; at <= SEARCHES * subject.rounds; at++) {
    const from = Math.floor(at * 0.618 % 1 * packetCount);
    type Listed = { number: number; protocol: string; source: string; name?: string };
    const rows = await viewer.get<Listed[]>("rows", { from, count: 1000 });
    const row = rows.find(({ protocol, name }) => protocol === "TCP" && name);
    if (!row) continue;
    jumps.push(await timeJump(page, row.number));
    await page.evaluate(timed("", `find(".lower h2")?.textContent.replaceAll(",", "").includes(${row.number})`));
    streams.push(await page.evaluate(timed(`find("#follow-stream").click()`, `find(".piece")`)));
    await page.evaluate(timed(`find("#tab-packets").click()`, `!find(".piece")`));
    for (const [times, text] of [[names, row.name!], [addresses, row.source.replace(/:\d+$/, "")]] as const) {
      const isListed = `find("#meaning").textContent.endsWith(${JSON.stringify(text)}) && ${HAS_ROWS}`;
      times.push(await page.evaluate(timed(entering("search", text), isListed)));
    }
    await page.evaluate(timed(entering("search", ""), `find("#extent")?.textContent.startsWith("All") && ${HAS_ROWS}`));
  }
  assert.ok(jumps.length > 0, "no packet with a name was found");
  return Object.entries({ "a search by name": names, "a search by address": addresses, "a stream": streams })
    .map(([what, times]) => ({
      ...{ job: `Viewer: first page of ${what} (within 300 MB)`, ours: spread(times), peakMb: peakMbOf(viewer) },
      ...{ peer: "A jump", theirs: spread(jumps), ratio: median(times) / median(jumps), target: 3 },
    }));
}

export async function viewerJobs(subject: Subject): Promise<Row[]> {
  const { startViewer, startBrowser }: Helpers = await import(import.meta.resolve("../testing/viewer.ts"));
  const { packetCount } = JSON.parse((await run(capseek(subject, "index"))).output);
  await using browser = await startBrowser();
  const page = await browser.newPage();
  const [starts, jumps, zooms, peaks]: [number[], number[], number[], number[]] = [[], [], [], []];
  for (let round = 0; round < subject.rounds; round++) {
    const start = performance.now();
    await using viewer = await startViewer([subject.path, "--index", indexOf(subject)], AS_INSTALLED);
    await page.goto(viewer.url);
    await page.evaluate(timed("", HAS_ROWS));
    starts.push(performance.now() - start);
    await page.evaluate(timed("", IS_DRAWN));
    for (let at = 1; at <= JUMPS; at++) {
      jumps.push(await timeJump(page, Math.ceil((at * 0.618 + round * 0.01) % 1 * packetCount)));
    }
    for (let periods = packetCount; periods > 100; periods /= 3) {
      const isDone = `find(".span").textContent !== before && ${IS_DRAWN} && ${HAS_ROWS}`;
      zooms.push(await page.evaluate(timed(`find('[aria-label="Zoom in"]').click()`, isDone)));
    }
    peaks.push(peakMbOf(viewer));
  }
  return [
    { job: "Viewer: first rows (within 1 s)", ours: spread(starts), peakMb: Math.max(...peaks) },
    { job: "Viewer: a jump (within 100 ms)", ours: spread(jumps) },
    { job: "Viewer: a zoom (within 100 ms)", ours: spread(zooms) },
  ];
}
