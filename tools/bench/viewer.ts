/** The viewer in Chromium, on an indexed capture. Times are taken in the page, from an action to its rows and picture. */
import assert from "node:assert/strict";
import fs from "node:fs";
import { capseek, indexOf, type Row, type Subject } from "./compare.ts";
import { median, run } from "./measure.ts";

const JUMPS = 20;

/** The little of Playwright and of the tests' helpers that is used here. They have no types of their own. */
interface Helpers {
  startViewer(words: string[]): Promise<AsyncDisposable & { url: string; running: { pid: number } }>;
  startBrowser(): Promise<AsyncDisposable & { newPage(): Promise<Page> }>;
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

export async function viewerJobs(subject: Subject): Promise<Row[]> {
  const { startViewer, startBrowser }: Helpers = await import(import.meta.resolve("../testing/viewer.ts"));
  const { packetCount } = JSON.parse((await run(capseek(subject, "index"))).output);
  await using browser = await startBrowser();
  const page = await browser.newPage();
  const [starts, jumps, zooms, peaks]: [number[], number[], number[], number[]] = [[], [], [], []];
  for (let round = 0; round < subject.rounds; round++) {
    const start = performance.now();
    await using viewer = await startViewer([subject.path, "--index", indexOf(subject)]);
    await page.goto(viewer.url);
    await page.evaluate(timed("", HAS_ROWS));
    starts.push(performance.now() - start);
    await page.evaluate(timed("", IS_DRAWN));
    for (let at = 1; at <= JUMPS; at++) {
      const number = Math.ceil((at * 0.618 + round * 0.01) % 1 * packetCount);
      const action = `find("#jump").value = ${number}; find("#jump").dispatchEvent(new Event("input")); await 0;
        find(".jump").requestSubmit()`;
      jumps.push(
        await page.evaluate(timed(action, `find('[role=row][aria-selected="true"] > *')?.textContent == ${number}`)),
      );
    }
    for (let periods = packetCount; periods > 100; periods /= 3) {
      const isDone = `find(".span").textContent !== before && ${IS_DRAWN} && ${HAS_ROWS}`;
      zooms.push(await page.evaluate(timed(`find('[aria-label="Zoom in"]').click()`, isDone)));
    }
    peaks.push(Number(/VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${viewer.running.pid}/status`, "utf8"))![1]) / 1000);
  }
  assert.ok(Math.max(...starts, ...jumps, ...zooms) < 20_000, "the page did not show what was asked for");
  const spread = (times: number[]): string =>
    `${median(times).toFixed(0)} ms, at most ${Math.max(...times).toFixed(0)}`;
  return [
    { job: "Viewer: first rows (within 1 s)", ours: spread(starts), peakMb: Math.max(...peaks) },
    { job: "Viewer: a jump (within 100 ms)", ours: spread(jumps) },
    { job: "Viewer: a zoom (within 100 ms)", ours: spread(zooms) },
  ];
}
