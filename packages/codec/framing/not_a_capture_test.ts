import assert from "node:assert/strict";
import { notACapture } from "./not_a_capture.ts";

Deno.test("notACapture() says how to download a URL if its advice needs a local file", () => {
  const gzip = Uint8Array.of(0x1f, 0x8b, 8, 0);
  assert.match(notACapture("s3://b/a.gz", gzip).message, /gzip -dc FILE .*aws s3 cp URL FILE/);
  assert.match(notACapture("https://a.test/a.gz", gzip).message, /gzip -dc FILE .*curl -Lo FILE URL/);
  assert.doesNotMatch(notACapture("a.gz", gzip).message, /download/);
  assert.doesNotMatch(notACapture("s3://b/a", new TextEncoder().encode("%PDF")).message, /download/);
});
