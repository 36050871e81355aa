import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import fs from "node:fs";
import zlib from "node:zlib";
import { files, open, requests } from "capseek";
import { join } from "testing/bytes.ts";
import { captureOf, TcpConnection, tcpConversation } from "testing/conversations.ts";
import { chunkedPost, request, tlsHello } from "testing/names/messages.ts";
import { must, numbers, range, scratch } from "testing/support.ts";

const hashOf = (bytes, name = "sha256") => createHash(name).update(join(bytes)).digest("hex");
const noise = (length, seed = "") => createHash("shake128", { outputLength: length }).update(seed).digest();
const PROGRAM = join("MZ", noise(5000)), TEXT = join("<!DOCTYPE html>", range(1, 3000).join(" "), " Grüße");
const asked = (target = "/") => ["client", request("a.example", { line: `GET ${target}` })];
const sized = (
  body,
  headers = "",
  status = 200,
) => ["server", join(`HTTP/1.1 ${status} X\r\n${headers}Content-Length: ${join(body).length}\r\n\r\n`, body)];
const encoded = (body, encoding) => tcpConversation([asked(), sized(body, `Content-Encoding: ${encoding}\r\n`)]);
const on = (clientPort) => ({ client: ["10.0.0.1", clientPort] });

async function run(frames, work, options = {}) {
  const said = [];
  await using capture = await open(captureOf(frames), { ...options, onWarning: ({ message }) => said.push(message) });
  return Object.assign(await Array.fromAsync(work(capture)), { said: said.join("\n") });
}
const listed = (frames, query, options) => run(frames, (capture) => files(capture, query), options);
const selected = (frames, query) => run(frames, (capture) => capture.packets(query));

const ENCODINGS = [
  ["gzip", zlib.gzipSync],
  ["X-Gzip", zlib.gzipSync],
  ["deflate", zlib.deflateSync],
  ["deflate", zlib.deflateRawSync],
  ["br", (bytes) => zlib.brotliCompressSync(bytes, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } })],
  ["zstd", zlib.zstdCompressSync],
  ["gzip, zstd", (bytes) => zlib.zstdCompressSync(zlib.gzipSync(bytes))],
  ["identity", (bytes) => bytes],
];

Deno.test("files takes each encoding off, from small bodies and from large ones", async () => {
  for (const [content, type] of [[TEXT, "html"], [join("MZ", noise(300_000), new Uint8Array(5_000_000)), "exe"]]) {
    for (const [name, encode] of ENCODINGS) {
      const rows = await listed(encoded(encode(content), name));
      assert.deepEqual([rows.map((it) => [it.type, it.size, it.sha256]), rows.said], [[[
        type,
        content.length,
        hashOf(content),
      ]], ""], name);
    }
  }
});

Deno.test("files has the bodies of both sides, out of chunks and up to a FIN", async () => {
  const headers =
    "Content-Type: Image/PNG; x=y\r\nContent-Disposition: attachment; filename=\"a\"; filename*=UTF-8''%C3%A9.png\r\n";
  const turns = [
    ["client", chunkedPost("a.example", ["ab", "cde"], "T: 1\r\n")],
    sized(PROGRAM, headers),
    ["client", request("a.example", { line: "HEAD /" })],
    ["server", "HTTP/1.1 200 X\r\nContent-Length: 9\r\n\r\n"],
    asked("/empty"),
    sized(""),
    asked("/rest"),
    ["server", join("HTTP/1.0 200 X\r\n\r\n", TEXT)],
  ];
  for (const [size, skipped] of [[1460, 0], [3, 0], [1460, 3]]) {
    const rows = await listed(tcpConversation(turns, { size }).slice(skipped));
    assert.deepEqual(rows.map((it) => [it.side, it.target, it.filename, it.declaredType, it.type, it.sha256]), [
      ["client", "/", null, null, "txt", hashOf("abcde")],
      ["server", "/", "é.png", "image/png", "exe", hashOf(PROGRAM)],
      ["server", "/rest", null, null, "html", hashOf(TEXT)],
    ]);
  }
});

Deno.test("a gap, a cut end or a range makes a file incomplete, and the next one whole again", async () => {
  const frames = tcpConversation([asked("/1"), sized(PROGRAM), asked("/2"), sized("two")]),
    range206 = (text) => tcpConversation([asked(), sized("abc", `Content-Range: bytes ${text}\r\n`, 206)]);
  const states = async (packets) =>
    (await listed(packets)).map((it) => `${it.request} ${it.type} ${it.size} ${it.isComplete} ${it.sha256 !== null}`);
  assert.deepEqual(await states(frames.toSpliced(5, 1)), ["4 exe 3542 false false", "8 txt 3 true true"]);
  assert.deepEqual(await states(frames.slice(0, 6)), ["4 exe 2880 false false"]);
  assert.deepEqual(await states(frames.toSpliced(3, 1)), ["null exe 5002 true true", "8 txt 3 true true"]);
  assert.deepEqual(await states(range206("0-2/9")), ["4 txt 3 false false"]);
  assert.deepEqual(await states(range206("0-2/3")), ["4 txt 3 true true"]);
  assert.deepEqual(await states(tcpConversation([asked(), ["server", "HTTP/1.0 200 X\r\n\r\nabc"]]).slice(0, -3)), [
    "4 txt 3 false false",
  ]);
});

Deno.test("what can be decoded of a cut or damaged body is typed and searched", async () => {
  const content = join("MZ needle", noise(200_000).toString("hex"));
  for (const [name, encode] of ENCODINGS.slice(0, 6)) {
    const bytes = encode(content),
      cut = encoded(bytes, name).slice(0, -10),
      short = encoded(bytes.subarray(0, -9000), name);
    for (const frames of [cut, short]) {
      const rows = await listed(frames);
      assert.deepEqual(
        [rows[0].type, rows[0].isComplete, /damaged/.test(rows.said)],
        ["exe", false, frames === short],
        name,
      );
      assert.equal((await selected(frames, { bodyContains: "needle" })).length, frames.length);
    }
  }
  const small = zlib.gzipSync("MZ needle");
  assert.equal((await listed(encoded(small.subarray(0, -8), "gzip")))[0].size, 9);
  assert.equal((await listed(encoded(join(small, "\r\n"), "gzip")))[0].sha256, hashOf("MZ needle"));
  small[small.length - 5] ^= 1;
  const damaged = await listed(encoded(small, "gzip"));
  assert.deepEqual([damaged[0].type, damaged[0].sha256, /1 file \(in packet 4\) is damaged/.test(damaged.said)], [
    "exe",
    null,
    true,
  ]);
  for (const name of ["gzip", "br", "zstd", "deflate", "compress"]) {
    const body = join("%PDF-1.7\n", PROGRAM), rows = await listed(encoded(body, name));
    assert.deepEqual([rows[0].sha256, /unknown or untrue/.test(rows.said)], [hashOf(body), true], name);
  }
});

Deno.test("a body that inflates past the limit is cut there, with a warning", async () => {
  const zeros = new Uint8Array(70 * 2 ** 20);
  for (const [name, encode] of [ENCODINGS[0], ...ENCODINGS.slice(4, 7)]) {
    const rows = await listed(encoded(encode(zeros), name));
    assert.deepEqual([rows[0].size, rows[0].sha256], [64 * 2 ** 20, null], name);
    assert.match(rows.said, /1 file \(in packet 4\) inflated past 64 MiB/);
  }
});

Deno.test("more bodies at once than memory holds keep their bytes apart", async () => {
  const count = 2100, bodyOf = (at) => noise(at % 700 === 0 ? 600_000 : 40, String(at));
  const sent = range(0, count - 1).map((at) => {
    const tcp = new TcpConnection(on(1024 + at)), gzips = at % 2 === 1 || at === 700;
    const [, reply] = gzips ? sized(zlib.gzipSync(bodyOf(at)), "Content-Encoding: gzip\r\n") : sized(bodyOf(at));
    const cuts = [reply.subarray(0, -20), reply.subarray(-20, -10), reply.subarray(-10)];
    return [[...tcp.open(), ...tcp.send(...asked())], ...cuts.map((part) => tcp.send("server", part))];
  });
  const rows = await listed(range(0, 3).flatMap((turn) => sent.flatMap((it) => it[turn])), {}, {
    limits: { maxFlows: 64 },
  });
  assert.deepEqual(rows.map((it) => it.sha256), range(0, count - 1).map((at) => hashOf(bodyOf(at))));
});

const MIXED = [
  ...tcpConversation([
    asked("/a"),
    sized(PROGRAM, 'Content-Disposition: attachment; filename="../x.exe"\r\n'),
    asked("/b"),
    sized(PROGRAM),
  ]),
  ...tcpConversation([asked("/c"), sized(zlib.gzipSync(TEXT), "Content-Encoding: gzip\r\n")], on(2000)),
  ...tcpConversation([asked("/d"), sized(noise(400_000))], on(2001)).slice(0, -5),
  ...tcpConversation([["client", tlsHello("b.example")]], on(2002)),
];

Deno.test("files -o saves what it lists, under its hash and not executable", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", captureOf(MIXED)), saved = (folder) => fs.readdirSync(temp.path(folder)).sort();
  fs.mkdirSync(temp.path("all"));
  fs.symlinkSync(temp.file("victim", join("kept")), temp.path(`all/${hashOf(TEXT)}`));
  const { err } = await must("capseek", ["files", path, "-o", temp.path("all/")]);
  assert.match(err, /Saved 2 distinct files .* not the 1 incomplete file/);
  assert.deepEqual(saved("all"), [hashOf(PROGRAM), hashOf(TEXT)].sort());
  for (const name of saved("all")) {
    assert.deepEqual([
      hashOf(fs.readFileSync(temp.path(`all/${name}`))),
      fs.lstatSync(temp.path(`all/${name}`)).mode & 0o111,
    ], [name, 0]);
  }
  assert.equal(fs.readFileSync(temp.path("victim"), "utf8"), "kept");
  await listed(MIXED, { saveTo: temp.path("one"), limit: 1 });
  assert.deepEqual(saved("one"), [hashOf(PROGRAM)]);
});

Deno.test("a hash selects its files, their requests and their conversations", async () => {
  for (const indicator of ["md5", "sha1", "sha256"].map((name) => hashOf(TEXT, name).toUpperCase())) {
    assert.deepEqual((await listed(MIXED, { indicator })).map((it) => it.target), ["/c"]);
    assert.deepEqual((await run(MIXED, (capture) => requests(capture, { indicator }))).map((it) => it.target), ["/c"]);
    assert.deepEqual(
      await numbers(await selected(MIXED, { indicator })),
      await numbers(await selected(MIXED, { port: 2000 })),
    );
  }
  assert.deepEqual((await listed(MIXED, { indicator: "a.example/b", type: ".EXE" })).map((it) => it.target), ["/b"]);
  assert.match((await listed(MIXED, { type: "elf" })).said, /types that were seen are: exe, html/);
  assert.match(
    (await selected(MIXED, { indicator: "0".repeat(64) })).said,
    /1 incomplete file could not be judged.* 1 connection is encrypted/,
  );
});

Deno.test("bodyContains finds text across pieces but not across a gap, and an empty stream search points to it", async () => {
  assert.equal(
    (await selected(MIXED, { bodyContains: "3000 GRÜßE", ignoreCase: true })).length,
    (await selected(MIXED, { port: 2000 })).length,
  );
  assert.match((await selected(MIXED, { streamContains: "2999 3000" })).said, /--body-contains.*key log/);
  assert.doesNotMatch(
    (await selected(MIXED.slice(0, 9), { streamContains: "2999 3000" })).said,
    /--body-contains|key log/,
  );
  for (const before of [16_381, 2 ** 18 + 700]) {
    assert.ok(
      (await selected(tcpConversation([asked(), sized(`${"x".repeat(before)}needle`)]), { bodyContains: "needle" }))
        .length > 0,
    );
  }
  const parts = tcpConversation([asked(), ["server", "HTTP/1.1 200 X\r\nContent-Length: 9\r\n\r\nnee"], [
    "server",
    "---",
  ], ["server", "dle"]]);
  const none = await selected(parts.toSpliced(5, 1), { bodyContains: "needle" });
  assert.deepEqual([none.length, /1 incomplete file/.test(none.said)], [0, true]);
});

Deno.test("an empty answer names the multipart uploads, and one byte tells no type", async () => {
  const headers = "Content-Type: multipart/form-data; boundary=x\r\n";
  assert.match(
    (await listed(tcpConversation([asked(), sized(join("--x\r\n\r\n", PROGRAM), headers)]), { type: "exe" })).said,
    /1 multipart file/,
  );
  assert.equal(
    (await listed(tcpConversation([asked(), ["server", "HTTP/1.1 200 X\r\nContent-Length: 9\r\n\r\nM"]])))[0].type,
    null,
  );
});

Deno.test("text is told from formats whose signature is text", async () => {
  const rest = " and so on, for some more words\n";
  const types = {
    "var free = 1;": "txt",
    "The wide world": "txt",
    "/* a style */": "txt",
    "BMW,Audi": "txt",
    "\r\n%PDF-1.4\n\0": "pdf",
    "solid cube": "stl",
    "%PDF-1.4": "pdf",
    '<?xml version="1.0"?>': "xml",
    "{\\rtf1": "rtf",
    "BEGIN:VCARD": "vcf",
    "\0\0\0\x08free": "mov",
    "fLaC\0": "flac",
  };
  for (const [start, type] of Object.entries(types)) {
    assert.equal((await listed(tcpConversation([asked(), sized(start + rest)])))[0].type, type, start);
  }
  const wide = Buffer.from(`\ufeff$client = New-Object${rest}`, "utf16le");
  for (const body of [wide, Buffer.from(wide).swap16()]) {
    assert.equal((await listed(tcpConversation([asked(), sized(body)])))[0].type, "txt");
  }
});

Deno.test("a body of several gzip members is whole, though its end gives the size of only the last", async () => {
  const [row] = await listed(encoded(join(zlib.gzipSync(TEXT), zlib.gzipSync("!")), "gzip"));
  assert.equal(row.sha256, hashOf(join(TEXT, "!")));
});

Deno.test("a file whose head is lost or cut is told of, also beside others", async () => {
  const whole = tcpConversation([asked(), sized("a secret")], on(1));
  for (const lost of [0, 1]) {
    const tcp = new TcpConnection(on(2));
    const frames = [...tcp.open(), ...tcp.send(...asked()), ...tcp.send(...sized("a secret"), 20).toSpliced(lost, 1)];
    const answers = [await listed(frames), await listed([...whole, ...frames])];
    answers.push(await selected([...whole, ...frames], { bodyContains: "secret" }));
    for (const { said } of answers) assert.match(said, /Bytes are missing from 1 connection/);
  }
  assert.equal((await listed(whole)).said + (await selected(whole, { bodyContains: "secret" })).said, "");
});
