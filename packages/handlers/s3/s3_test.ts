import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { open, publishIndex } from "capseek";
import { text } from "testing/bytes.ts";
import { bucket, captureAt, endpoint, fault, mockBucket, needsS3 } from "testing/s3.ts";
import { fails, packetsIn, range, readAll, scratch } from "testing/support.ts";
import { parseAddress, requestUrl } from "./address.ts";
import { getObject, listObjects, putObject } from "./mod.ts";
import { readSettings } from "./settings.ts";

Deno.test("requestUrl() puts the bucket in AWS's host name where it can, and in the path elsewhere", () => {
  const url = (address, settings) => requestUrl(parseAddress(address), { region: "eu-west-1", ...settings }).href;
  assert.equal(url("s3://logs/a b+é(1)?#%"), "https://logs.s3.eu-west-1.amazonaws.com/a%20b%2B%C3%A9%281%29%3F%23%25");
  assert.equal(url("s3://my.logs/a//b"), "https://s3.eu-west-1.amazonaws.com/my.logs/a//b");
  assert.equal(url("s3://logs/a", { addressing: "path" }), "https://s3.eu-west-1.amazonaws.com/logs/a");
  assert.equal(url("s3://logs/a", { region: "cn-north-1" }), "https://logs.s3.cn-north-1.amazonaws.com.cn/a");
  assert.equal(url("s3://logs/a", { endpoint: "http://store.test:9000/s3/" }), "http://store.test:9000/s3/logs/a");
  assert.equal(url("s3://logs/a", { endpoint: "https://x.test", addressing: "virtual" }), "https://logs.x.test/a");
  assert.equal(url("s3://logs/a", { endpoint: "http://[::1]", addressing: "virtual" }), "http://[::1]/logs/a");
  assert.throws(() => url("s3://logs/a/../../other/b"), /cannot be put in a URL/);
  assert.throws(() => url("s3://key:hush@logs/a"), (error) => !error.message.includes("hush"));
});

Deno.test("readSettings() prefers variables to a profile, and names what is wrong", () => {
  using temp = scratch();
  const files = {
    AWS_SHARED_CREDENTIALS_FILE: temp.file(
      "keys",
      text(
        "[default]\naws_access_key_id=D\naws_secret_access_key=d\r\n[lab] # ours\naws_access_key_id = L\n" +
          "aws_secret_access_key = l/+=\naws_session_token = t==\n; aws_session_token = old\n",
      ),
    ),
    AWS_CONFIG_FILE: temp.file(
      "config",
      text(
        "[profile lab]\ns3 =\n  addressing_style = virtual\nregion = eu-north-1\nendpoint_url = http://p.test\n" +
          "[profile role]\nrole_arn = x\n",
      ),
    ),
  };
  const read = (env) => readSettings({ ...files, ...env });
  assert.deepEqual(read({ AWS_PROFILE: "lab" }), {
    credentials: { accessKeyId: "L", secretAccessKey: "l/+=", sessionToken: "t==" },
    ...{ region: "eu-north-1", endpoint: "http://p.test", addressing: "virtual", fips: false, dualStack: false },
  });
  assert.deepEqual([read().credentials.accessKeyId, read().region, read().endpoint], ["D", "us-east-1", undefined]);
  const own = { AWS_PROFILE: "lab", AWS_ACCESS_KEY_ID: "E", AWS_SECRET_ACCESS_KEY: "e", AWS_DEFAULT_REGION: "a" };
  assert.deepEqual(read(own).credentials, { accessKeyId: "E", secretAccessKey: "e", sessionToken: undefined });
  assert.deepEqual([read(own).region, read({ ...own, AWS_REGION: "b" }).region], ["a", "b"]);
  assert.equal(
    read({ AWS_ENDPOINT_URL: "http://a.test", AWS_ENDPOINT_URL_S3: "http://b.test" }).endpoint,
    "http://b.test",
  );
  assert.equal(readSettings({}).credentials, undefined);
  assert.throws(() => read({ AWS_PROFILE: "none" }), /profile "none": neither/);
  assert.throws(() => read({ AWS_PROFILE: "role" }), /it has role_arn/);
  assert.throws(() => read({ AWS_ACCESS_KEY_ID: "E" }), /AWS_SECRET_ACCESS_KEY is missing/);
  assert.throws(() => read({ AWS_REGION: "x.test/" }), /as an AWS region/);
  assert.throws(() => read({ AWS_ENDPOINT_URL: "http://u:hush@a.test" }), (error) => !error.message.includes("hush"));
  assert.throws(() => read({ ...own, AWS_SESSION_TOKEN: "hu\nsh" }), /AWS_SESSION_TOKEN has a character/);
});

Deno.test("readSettings() reads the files as botocore does, and refuses what it cannot read", () => {
  using temp = scratch();
  const read = (config, env) =>
    readSettings({ DIR: temp.folder, AWS_CONFIG_FILE: (temp.file("config", text(config)), "$DIR/config"), ...env });
  const url = "http://a.test:9000";
  for (
    const [config, AWS_PROFILE] of [
      [`[default]\nendpoint_url: ${url}`],
      [`[default] ; ours\r  # note\r  region=a\r  Endpoint_URL = ${url}\r`],
      [`[DEFAULT]\nendpoint_url = ${url}\n[default]`],
      [`[DEFAULT]\nendpoint_url = http://b.test\n[profile default]\nendpoint_url = ${url}`],
      [`[profile default]\nendpoint_url = http://b.test\n[default]\nendpoint_url = ${url}`],
      [`[default]\nnote = a\n  [b]\nendpoint_url = ${url}`],
      [`[default]\nservices = x y\n[services 'x y']\ns3:\n\n  # note\n  endpoint_url = ${url}\nsqs =\n  endpoint_url = b`],
      ...['"my lab"', "'my lab'", "my\\ lab"].map((name) => [`[profile  ${name}]\nendpoint_url=${url}`, "my lab"]),
    ]
  ) assert.equal(read(config, { AWS_PROFILE }).endpoint, url, config);
  assert.equal(read(`[default]\nendpoint_url=${url}\nignore_configured_endpoint_urls=True`).endpoint, undefined);
  for (
    const [config, pattern] of [
      ["[default]\nhush", /line 2 of .*config: expected NAME = VALUE/],
      [`endpoint_url = ${url}`, /line 1 .* expected \[SECTION\]/],
      [`[default]\nendpoint_url ${url}`, /line 2 of .*config: expected NAME = VALUE/],
      ["[default]\naws_session_token hush==", /line 2 of .*config: expected NAME = VALUE/],
      ["[default]\n[default]", /line 2 .* same heading/],
      ["[default]\nregion = a\nREGION = b", /line 3 .* already/],
      ["[default]\ns3 =\n  hush: path", /line 3 .* nested/],
      ["[default]\nservices = x", /lacks the \[services\]/],
      [`[default]\ns3 =\n  endpoint_url = ${url}`, /indented under/],
      [`[default]\noutput = json\n  endpoint_url = ${url}`, /indented under/],
      [`[default]\nendpoint_url = ${url} # ours`, /S3 endpoint/],
    ]
  ) assert.throws(() => read(config), ({ message }) => pattern.test(message) && !message.includes("hush"), config);
});

/** The settings for a default profile with these lines in each file. */
function settingsOf({ config = "", keys = "", env }) {
  using temp = scratch();
  return readSettings({
    AWS_CONFIG_FILE: temp.file("config", text(`[default]\n${config}`)),
    AWS_SHARED_CREDENTIALS_FILE: temp.file("keys", text(`[default]\n${keys}`)),
    ...env,
  });
}

const pair = (id) => `aws_access_key_id = ${id}\naws_secret_access_key = secret of ${id}\n`;

Deno.test("readSettings() ranks the sources of keys as botocore does", () => {
  const REFUSED = "refused";
  const outcomeOf = (files) => {
    try {
      return settingsOf(files).credentials.accessKeyId;
    } catch (error) {
      assert.match(error.message, /it has \w+; .*aws configure export-credentials/);
      return REFUSED;
    }
  };
  for (
    const [setting, ...expected] of [
      ["role_arn", REFUSED, REFUSED],
      ["web_identity_token_file", REFUSED, REFUSED],
      ["sso_account_id", REFUSED, REFUSED],
      ["sso_role_name", REFUSED, REFUSED],
      ["login_session", "K", REFUSED],
      ["credential_process", "K", REFUSED],
      ["sso_start_url", "K", "C"],
      ["sso_session", "K", "C"],
    ]
  ) {
    const line = `${setting} = x\n`;
    const env = { AWS_ACCESS_KEY_ID: "E", AWS_SECRET_ACCESS_KEY: "e" };
    const cases = [
      { config: line + pair("C"), keys: pair("K") },
      { config: line + pair("C") },
      { config: line },
      { keys: line },
      { config: line, env },
    ];
    assert.deepEqual(cases.map(outcomeOf), [...expected, REFUSED, REFUSED, "E"], setting);
  }
});

Deno.test("readSettings() takes a secret and a token only from where the key ID is", () => {
  const env = { AWS_ACCESS_KEY_ID: "E", AWS_SECRET_ACCESS_KEY: "e" };
  for (
    const [files, expected] of [
      [{ keys: pair("K"), config: `${pair("C")}aws_session_token = c` }, ["K", "secret of K", undefined]],
      [{ keys: "aws_session_token = k\naws_secret_access_key = k", config: pair("C") }, [
        "C",
        "secret of C",
        undefined,
      ]],
      [{ keys: pair("K"), env: { AWS_SESSION_TOKEN: "e" } }, ["K", "secret of K", undefined]],
      [{ keys: `${pair("K")}aws_security_token = k` }, ["K", "secret of K", "k"]],
      [{ config: `${pair("C")}aws_session_token = b\naws_security_token = a` }, ["C", "secret of C", "a"]],
      [{ env: { ...env, AWS_SECURITY_TOKEN: "a", AWS_SESSION_TOKEN: "b" } }, ["E", "e", "a"]],
      [{ env: { ...env, AWS_SECURITY_TOKEN: "", AWS_SESSION_TOKEN: "b" } }, ["E", "e", "b"]],
    ]
  ) assert.deepEqual(Object.values(settingsOf(files).credentials), expected);
  const halves = { keys: "aws_access_key_id = K", config: "aws_secret_access_key = c" };
  assert.throws(() => settingsOf(halves), /aws_secret_access_key is missing/);
  assert.throws(() => settingsOf({ config: halves.config }), /aws_access_key_id is missing/);
});

Deno.test("FIPS, dual-stack and a region's partition choose AWS's host", () => {
  const hostOf = (region, config, env) =>
    requestUrl(parseAddress("s3://logs/a"), settingsOf({ config, env: { AWS_REGION: region, ...env } })).host;
  const [fips, dual] = ["use_fips_endpoint = True\n", "use_dualstack_endpoint = true\n"];
  for (
    const [host, ...given] of [
      ["s3-fips.us-east-2.amazonaws.com", "us-east-2", fips],
      ["s3-fips.us-east-2.amazonaws.com", "us-east-2", "", { AWS_USE_FIPS_ENDPOINT: "true" }],
      ["s3.us-east-2.amazonaws.com", "us-east-2", fips, { AWS_USE_FIPS_ENDPOINT: "false" }],
      ["s3-fips.us-gov-west-1.amazonaws.com", "fips-us-gov-west-1"],
      ["s3-fips.us-east-1.amazonaws.com", "us-east-1-fips"],
      ["s3.dualstack.eu-west-1.amazonaws.com", "eu-west-1", dual],
      ["s3.dualstack.eu-west-1.amazonaws.com", "eu-west-1", `s3 =\n  ${dual}`],
      ["s3.dualstack.cn-north-1.amazonaws.com.cn", "cn-north-1", "", { AWS_USE_DUALSTACK_ENDPOINT: "true" }],
      ["s3-fips.dualstack.ca-central-1.amazonaws.com", "ca-central-1", fips + dual],
      ["s3.eusc-de-east-1.amazonaws.eu", "eusc-de-east-1"],
      ["s3.eu-isoe-west-1.cloud.adc-e.uk", "eu-isoe-west-1"],
      ["s3-fips.us-iso-east-1.c2s.ic.gov", "us-iso-east-1", fips],
      ["s3.us-isob-east-1.sc2s.sgov.gov", "us-isob-east-1"],
      ["s3.us-isof-south-1.csp.hci.ic.gov", "us-isof-south-1"],
    ]
  ) assert.equal(hostOf(...given), `logs.${host}`);
  assert.equal(hostOf("us-east-2", `${fips}${dual}endpoint_url = https://own.test`), "own.test");
  assert.throws(() => hostOf("cn-north-1", fips), /no FIPS endpoint in China/);
});

Deno.test("a wrong region is put right once, and no redirect is followed", async () => {
  await using s3 = await endpoint();
  const elsewhere = { location: `${s3.env.AWS_ENDPOINT_URL}/elsewhere` };
  const refusals = {
    moved: fault(301, "PermanentRedirect", { "x-amz-bucket-region": "eu-west-2", ...elsewhere }),
    malformed: fault(400, "AuthorizationHeaderMalformed", {}, "<Region>eu-west-2</Region>"),
  };
  for (const [name, refusal] of Object.entries(refusals)) {
    s3.recount();
    s3.intercept = ({ headers }) => headers.authorization.includes("/eu-west-2/s3/") ? { body: "x" } : refusal;
    for (const _ of [1, 2]) assert.deepEqual(await getObject(`s3://${name}/a`, {}), text("x"));
    assert.equal(s3.requests.length, 3);
  }
  s3.intercept = () => fault(301, "PermanentRedirect", elsewhere);
  await fails(getObject("s3://lost/a", {}), "IO", /another endpoint or in another region/);
  assert.deepEqual(s3.matching(/elsewhere/), []);
});

Deno.test("SlowDown is waited out, and other faults are named without a secret", async () => {
  await using s3 = await endpoint();
  s3.env.AWS_SESSION_TOKEN = "test-secret-token";
  s3.intercept = () => s3.requests.length < 3 ? fault(503, "SlowDown") : { body: "x" };
  assert.deepEqual(await getObject("s3://logs/a", {}), text("x"));
  assert.equal(s3.requests[2].headers["x-amz-security-token"], "test-secret-token");
  assert.match(s3.requests[2].headers.authorization, /SignedHeaders=[^,]*x-amz-security-token/);
  for (
    const [status, name, code, pattern] of [
      [503, "SlowDown", "IO", /SlowDown again and again/],
      [500, "InternalError", "IO", /after 2 attempts: the server answered 500 InternalError/],
      [403, "InvalidObjectState", "UNAVAILABLE", /s3:\/\/logs\/a: it is archived/],
      [400, "ExpiredToken", "ACCESS_DENIED", /have expired/],
    ]
  ) {
    s3.intercept = () => fault(status, name);
    const { message } = await fails(open("s3://logs/a", { http: { retries: 1 } }), code, pattern);
    assert.doesNotMatch(message, /secret/);
  }
});

Deno.test("a listing that may be incomplete is an error", async () => {
  await using s3 = await endpoint();
  const item = (key) => `<Contents><Key>${key}</Key><Size>1</Size><ETag>&quot;e&#34;</ETag></Contents>`;
  const listing = (inner) => () => ({ body: `<ListBucketResult>${inner}</ListBucketResult>` });
  s3.intercept = listing(`<EncodingType>url</EncodingType>${item("a+b%2B")}`);
  assert.deepEqual((await listObjects("s3://logs/")).map(({ name, stamp }) => [name, stamp]), [["a b+", 'etag:"e"']]);
  s3.intercept = listing(item("a+b%2B&amp;"));
  assert.equal((await listObjects("s3://logs/"))[0].name, "a+b%2B&");
  s3.intercept = listing(`<IsTruncated>true</IsTruncated>${item("a")}`);
  await fails(listObjects("s3://logs/"), "IO", /how the listing goes on/);
  s3.intercept = listing(item("b") + item("a"));
  await fails(listObjects("s3://logs/"), "IO", /in order/);
  s3.intercept = () => ({ body: `<ListBucketResult>${item("a")}` });
  await fails(listObjects("s3://logs/"), "IO", /no listing/);
});

Deno.test("a listing jumps over a .capseek/ of many pages, and is the same when cut", async () => {
  await using s3 = await endpoint();
  const keys = ["-a", ...range(1000, 1099).map((n) => `.capseek/${n}`), ...range(10, 29).map((n) => `k${n}`)];
  s3.intercept = ({ url }) => {
    const query = new URLSearchParams(url.split("?")[1]);
    const rest = keys.filter((key) => key > (query.get("continuation-token") ?? query.get("start-after") ?? ""));
    const items = rest.slice(0, 10).map((key) => `<Contents><Key>${key}</Key><Size>1</Size><ETag>e</ETag></Contents>`);
    const more = `<IsTruncated>${rest.length > 10}</IsTruncated><NextContinuationToken>${
      rest[9]
    }</NextContinuationToken>`;
    return { body: `<ListBucketResult>${more}${items.join("")}</ListBucketResult>` };
  };
  const names = async (cuts) => (await listObjects("s3://logs/", { cuts })).map(({ name }) => name);
  const expected = keys.filter((key) => !key.startsWith("."));
  assert.deepEqual(await names(), expected);
  assert.equal(s3.requests.length, 3);
  assert.deepEqual(await names(["k12", "k125", "k22", "z"]), expected);
});

Deno.test("objects with any key are listed and read", needsS3(), async () => {
  const keys = [
    "a b",
    "a+b",
    "a%20b",
    "q?x=1#y",
    "<&>'\"",
    "é/日本/😀",
    "é/日本/～",
    "back\\slash",
    "t\tab",
  ];
  await using s3 = await bucket(Object.fromEntries(keys.map((key, second) => [`p +/${key}`, captureAt(second)])));
  await s3.put({ "p +/folder/": new Uint8Array(0) });
  const { packets, warnings } = await readAll(`${s3.root}p +/`);
  assert.deepEqual(packets.map(({ file }) => file), keys.flatMap((key) => Array(3).fill(`${s3.root}p +/${key}`)));
  assert.deepEqual(warnings, []);
  assert.equal((await packetsIn(new URL(`${s3.root}p +/é/日本/😀`))).length, 3);
});

Deno.test("a key with two slashes in a row, which MinIO does not store, is listed and read", async () => {
  await using s3 = await mockBucket({ "two//slashes": captureAt(1) });
  assert.equal((await packetsIn(s3.root)).length, 3);
});

Deno.test("an object with a Content-Encoding is read as it is stored", needsS3(), async () => {
  await using s3 = await bucket();
  const stored = gzipSync(captureAt(1, { count: 300, size: 400 }), { level: 0 });
  await putObject(`${s3.root}a.pcap`, stored, { http: { headers: { "content-encoding": "gzip" } } });
  for (const input of [`${s3.root}a.pcap`, s3.root]) {
    if (input === s3.root) await publishIndex(input);
    s3.fresh();
    const { packets, warnings } = await readAll(input, { reverse: true });
    assert.deepEqual([packets.length, warnings], [300, []]);
  }
});

Deno.test("the server's refusals name their causes", needsS3(), async () => {
  await using s3 = await bucket({ a: captureAt(1) });
  await fails(open(`${s3.root}b`), "NOT_FOUND", /no such object/);
  await fails(open(`${s3.root}b/`), "NOT_A_CAPTURE", /Cannot find a capture in s3:/);
  await fails(open("s3://no-such-bucket"), "NOT_FOUND", /Cannot list s3:\/\/no-such-bucket\/: there is no such bucket/);
  s3.env.AWS_SECRET_ACCESS_KEY = "wrong";
  await fails(open(s3.root), "ACCESS_DENIED", /secret key is wrong/);
  s3.env.AWS_SECRET_ACCESS_KEY = s3.env.AWS_ACCESS_KEY_ID = "";
  await fails(open(`${s3.root}a`), "ACCESS_DENIED", /there are no credentials/);
  s3.temp.file("credentials", text("[default]\naws_access_key_id = test\naws_secret_access_key = test-secret\n"));
  assert.equal((await packetsIn(`${s3.root}a`)).length, 3);
});

Deno.test("an object that is replaced while it is read is an error", needsS3(), async () => {
  await using s3 = await bucket({ a: captureAt(1, { count: 100, size: 1000 }) });
  await using capture = await open(`${s3.root}a`);
  await s3.put({ a: captureAt(2, { count: 100, size: 1000 }) });
  await fails(Array.fromAsync(capture.packets()), "CHANGED", /has changed on the server/);
});
