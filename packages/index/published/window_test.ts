import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { publishIndex } from "capseek";
import { at, bucket, captureAt, needsS3 } from "testing/s3.ts";
import { range, readAll } from "testing/support.ts";
import { publishCatalogue, PublishedCatalogue } from "./mod.ts";

const COUNT = 24_000;
const keyOf = (second) => `${second % 4 ? "b" : "a"}/${String(second).padStart(5, "0")}.pcap`;

Deno.test("a time window lists only the keys that it needs", needsS3(), async (t) => {
  // The server holds the catalogue, whose rows are made from one real one. The captures are made up on request.
  await using s3 = await bucket({ "one.pcap": captureAt(0) });
  await publishIndex(s3.root);
  const real = await PublishedCatalogue.find(s3.root, {});
  const [[{ entry }]] = await real.rowsOf(real.root.shards);
  const seconds = range(0, COUNT - 1).map((n) => 2 * n);
  const items = seconds.map((second) => {
    const facts = { ...entry.facts, earliestNs: String(at(second)), latestNs: String(at(second) + 2000n) };
    const identity = { ...entry.identity, stamp: `etag:"${second}"` };
    return { name: keyOf(second), entry: { ...entry, facts, identity }, digest() {} };
  });
  await publishCatalogue(s3.root, items, { trusted: new Set(), features: [] });

  const bytesAt = (key, second) => key.endsWith(".gz") ? gzipSync(captureAt(second)) : captureAt(second);
  /** Queries the bucket with some keys changed to other seconds, or deleted. */
  async function query(changes, second, { listAll } = {}) {
    const objects = new Map([...seconds.map((own) => [keyOf(own), own]), ...Object.entries(changes)]);
    const keys = [...objects.keys()].filter((key) => objects.get(key) !== undefined).sort();
    let listed = 0;
    s3.fresh();
    s3.intercept = ({ url, isListing }) => {
      const { pathname, searchParams } = new URL(url, s3.env.AWS_ENDPOINT_URL);
      const key = pathname.replace(/^\/.*?\//, "");
      if (objects.has(key)) return { body: bytesAt(key, objects.get(key)), headers: { etag: `"${objects.get(key)}"` } };
      if (!isListing) return;
      const after = searchParams.get("continuation-token") ?? searchParams.get("start-after") ?? "";
      const page = keys.filter((key) => key > after).slice(0, 1000);
      listed += page.length;
      const contents = page.map((key) => {
        const size = key in changes ? bytesAt(key, changes[key]).length : entry.identity.size;
        return `<Contents><Key>${key}</Key><Size>${size}</Size><ETag>${objects.get(key)}</ETag></Contents>`;
      });
      const more = `<IsTruncated>${page.length === 1000}</IsTruncated><NextContinuationToken>${page.at(-1)}`;
      return { body: `<ListBucketResult>${more}</NextContinuationToken>${contents.join("")}</ListBucketResult>` };
    };
    const window = { since: at(second), until: at(second + 1) };
    const { packets, error } = await readAll(s3.root, window, { listWindow: listAll ? undefined : window });
    assert.ifError(error);
    return { first: packets[0]?.number, count: packets.length, whole: listed >= keys.length };
  }

  for (
    const [name, changes, second, objectsBefore, count, whole, options] of [
      ["as published", {}, 20_000, 10_000, 3, false],
      ["added after a sensor's last key", { "a/60000.pcap": 60_000 }, 60_000, COUNT, 3, false],
      ["added by a new sensor", { "aa/1.pcap": 20_000, "c/1.pcap": 5 }, 20_000, 10_001, 6, false],
      ["a compressed copy", { "a/47996.pcap.gz": 47_996 }, 47_996, 23_998, 3, false],
      ["uploaded late", { "b/20001.pcap": 20_001 }, 20_001, 10_001, 3, true],
      ["replaced", { [keyOf(20_002)]: 20_000 }, 20_000, 10_000, 6, true],
      ["a sensor's oldest deleted", { [keyOf(2)]: undefined }, 20_000, 9999, 3, true],
      ["under a far key, with nothing else in the window", { "a/10001.pcap": 30_001 }, 30_001, 15_001, 3, true],
      ["under a far key, when all is listed", { "a/10001.pcap": 30_000 }, 30_000, 15_000, 6, true, { listAll: true }],
    ]
  ) {
    await t.step(name, async () => {
      assert.deepEqual(await query(changes, second, options), { first: 3 * objectsBefore + 1, count, whole });
    });
  }
});
