/**
 * What a time query costs on a published catalogue of a million files. The rows are synthetic but for the one that is
 * asked for, and a stand-in for S3 on loopback makes up the listing and counts what it sends.
 *
 *     deno run -A tools/bench/catalogue.ts [FILES]
 */
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import fs from "node:fs";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { formatTime, resolveLimits } from "@capseek/codec";
import { IN_MEMORY } from "@capseek/index";
import { decodeDetails, encodeDetails, type Entry, type Facts } from "@capseek/index/catalogue";
import { publishCatalogue } from "@capseek/index/published";
import { CatalogueFile } from "../../packages/index/catalogue/catalogue_file.ts";
import { loadSqlite } from "../../packages/index/storage/sqlite.ts";
import { examineFile } from "../../packages/reader/set/examine.ts";
import { CAPSEEK, type Row } from "./compare.ts";
import { run } from "./measure.ts";

const SAMPLE = fileURLToPath(new URL("../../testdata/loopback.pcapng", import.meta.url));
const SENSORS = 10;
const STEP_NS = 60_000_000_000n;

/** A folder's catalogue is loaded whole, so its cost grows in step, and a tenth of the rows shows it. */
const LOCAL_SHARE = 10;

interface Item {
  readonly name: string;
  readonly entry: Entry;
}

/** Files in the order of their times, from sensors that take turns. The middle one is the sample. */
async function syntheticItems(count: number): Promise<Item[]> {
  const task = { path: SAMPLE, size: 0, index: IN_MEMORY, writeIndex: false, features: [], rebuild: false };
  const real = (await examineFile({ ...task, limits: resolveLimits() }, { extensions: undefined }))!.entry;
  const [facts, details] = [real.facts as Facts, decodeDetails(real.details)];
  // More histograms than a compressor's window holds, so that they compress no better than real ones.
  const variants = Array.from({ length: 1024 }, (_, seed) => {
    const counts = [...createHash("sha512").update(String(seed)).digest()].map((byte, at) => 20_000 + byte * at);
    return encodeDetails({ ...details, activity: { ...details.activity, counts } });
  });
  return Array.from({ length: count }, (_, at) => {
    const name = `sensor${at % SENSORS}/${String(at).padStart(8, "0")}.pcapng`;
    const tag = createHash("md5").update(name).digest("hex");
    const [offset, noise] = [at - (count >> 1), parseInt(tag.slice(0, 5), 16)];
    const identity = { size: offset ? 1e9 + noise : real.identity.size, stamp: `etag:"${tag}"`, file: "" };
    if (offset === 0) return { name, entry: { ...real, identity } };
    const startNs = BigInt(facts.earliestNs!) + BigInt(offset) * STEP_NS + BigInt(noise);
    const times = { earliestNs: String(startNs), latestNs: String(startNs + STEP_NS / 2n + BigInt(noise)) };
    const counts = { packetCount: 1e6 + noise, timedCount: 1e6 + noise, blockCount: 1e6 + noise + 9 };
    const own = { ...facts, ...times, ...counts, length: identity.size, capturedBytes: 9e8 + noise, sample: noise };
    return { name, entry: { identity, facts: own, details: variants[at % variants.length]!, hasDigest: false } };
  });
}

function listingOf(byKey: readonly Item[], query: URLSearchParams): string {
  const after = query.get("continuation-token") ?? query.get("start-after") ?? "";
  let low = query.get("prefix") ? byKey.length : 0;
  for (let high = byKey.length; low < high;) {
    const middle = low + high >> 1;
    if (byKey[middle]!.name <= after) low = middle + 1;
    else high = middle;
  }
  const page = byKey.slice(low, low + 1000);
  const contents = page.map(({ name, entry: { identity: { size, stamp } } }) =>
    `<Contents><Key>${name}</Key><LastModified>2026-01-01T00:00:00.000Z</LastModified><ETag>&quot;${
      stamp.slice(6, -1)
    }` +
    `&quot;</ETag><Size>${size}</Size><StorageClass>STANDARD</StorageClass></Contents>`
  );
  return `<ListBucketResult><IsTruncated>${low + 1000 < byKey.length}</IsTruncated><NextContinuationToken>` +
    `${page.at(-1)?.name}</NextContinuationToken>${contents.join("")}</ListBucketResult>`;
}

async function localRow(items: readonly Item[], folder: string): Promise<Row> {
  const file = new CatalogueFile(`${folder}/catalogue.sqlite`, await loadSqlite(), []);
  file.save(new Map(items.map(({ name, entry }) => [name, entry])), { isPrivate: true });
  const begun = performance.now();
  assert.equal(file.load().size, items.length);
  const ours = `${((performance.now() - begun) / 1000).toFixed(2)} s, ${megabytes(fs.statSync(file.path).size)}`;
  file.close();
  return { job: `${items.length.toLocaleString("en")} files: load a local folder's catalogue`, ours };
}

const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(2)} MB`;

/** Publishes a catalogue of `count` files, and asks for one file's minute with an empty cache. */
export async function catalogueJobs(count = 1_000_000): Promise<Row[]> {
  const items = await syntheticItems(count);
  const wanted = items[count >> 1]!;
  const byKey = items.toSorted((a, b) => a.name < b.name ? -1 : 1);
  const stored = new Map<string, Uint8Array<ArrayBuffer>>([[wanted.name, new Uint8Array(fs.readFileSync(SAMPLE))]]);
  let sent: { kind: string; bytes: number }[] = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const { pathname, searchParams } = new URL(request.url);
    const key = pathname.slice("/bench/".length);
    if (request.method === "PUT") stored.set(key, new Uint8Array(await request.arrayBuffer()));
    const body = request.method === "PUT" ? "" : key ? stored.get(key) : listingOf(byKey, searchParams);
    sent.push({ kind: !key ? "listing" : key === wanted.name ? "captures" : "catalogue", bytes: body?.length ?? 0 });
    const headers = { etag: wanted.entry.identity.stamp.slice(5), "accept-ranges": "bytes" };
    return new Response(body, { status: body === undefined ? 404 : 200, headers });
  });
  const folder = Deno.makeTempDirSync();
  const endpoint = `http://127.0.0.1:${server.addr.port}`;
  const settings = { AWS_ENDPOINT_URL_S3: endpoint, AWS_ACCESS_KEY_ID: "bench", AWS_SECRET_ACCESS_KEY: "bench" };
  Object.assign(process.env, settings);
  try {
    const publishable = items.map((item) => ({ ...item, digest: () => undefined }));
    await publishCatalogue("s3://bench/", publishable, { trusted: new Set(), features: [] });
    const size = [...stored].reduce((sum, [key, bytes]) => sum + (key === wanted.name ? 0 : bytes.length), 0);
    const { earliestNs, latestNs, packetCount } = wanted.entry.facts as Facts;
    const times = ["--since", formatTime(BigInt(earliestNs!)), "--until", formatTime(BigInt(latestNs!) + 1n)];
    sent = [];
    const timing = await run([
      ...CAPSEEK,
      "packets",
      "s3://bench/",
      "--json",
      "--index",
      folder,
      ...times,
    ]);
    const numbers = timing.output.trim().split("\n").map((line) => JSON.parse(line).number);
    const before = items.slice(0, count >> 1).reduce((sum, { entry }) => sum + (entry.facts as Facts).packetCount, 0);
    assert.deepEqual([numbers[0], numbers.length], [before + 1, packetCount]);
    const rows: Row[] = [
      { job: "the published catalogue, without digests", ours: `${megabytes(size)} in ${stored.size - 1} objects` },
      { job: "a time query with an empty cache", ours: `${timing.seconds.toFixed(2)} s`, peakMb: timing.peakMb },
      ...["catalogue", "listing", "captures"].map((kind) => {
        const own = sent.filter((it) => it.kind === kind);
        const bytes = own.reduce((sum, it) => sum + it.bytes, 0);
        return { job: `what it fetches of the ${kind}`, ours: `${megabytes(bytes)} in ${own.length} requests` };
      }),
    ];
    return [
      ...rows.map((it) => ({ ...it, job: `${count.toLocaleString("en")} files: ${it.job}` })),
      await localRow(items.slice(0, count / LOCAL_SHARE), folder),
    ];
  } finally {
    for (const name in settings) delete process.env[name];
    await server.shutdown();
    fs.rmSync(folder, { recursive: true });
  }
}

if (import.meta.main) console.table(await catalogueJobs(Number(Deno.args[0] ?? 1_000_000)));
