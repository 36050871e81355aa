import assert from "node:assert/strict";
import { annotate, createStreamEditor, readCaptureTarget } from "capseek";
import { hex, join, le, orders, parts, payload, text } from "testing/bytes.ts";
import {
  blocksIn,
  edited,
  fails,
  must,
  needs,
  range,
  sample,
  scratch,
  startCli,
  trickle,
  tshark,
  until,
} from "testing/support.ts";

const through = async (bytes, edit, size = 1000) =>
  join(await Array.fromAsync(trickle(bytes, size).pipeThrough(createStreamEditor(edit))));
const MARKER = "---\n# capture target information\n";
const target = { containerName: "web", containerType: "docker", nodeName: "edge1" };
const document = `${MARKER}container-name: web\ncontainer-type: docker\nnode-name: edge1\n`;

for (const b of orders) {
  Deno.test(`the stream editor edits only the first header, whatever the chunk boundaries (${b.order})`, async () => {
    const list = [b.option(2, "box"), b.option(1, hex("e9")), b.option(0x8001, "x")];
    const rest = parts(b, "pcapng", 2).bytes;
    const input = join(b.shb({ length: 0, list }), rest);
    const changed = list.with(1, b.option(1, join(hex("e9"), "\n", document)));
    const want = join(b.shb({ length: 0, list: [...changed, b.option(1, "note")] }), rest);
    for (const size of range(1, 70)) assert.deepEqual(await through(input, { target, comments: ["note"] }, size), want);
    assert.deepEqual(await through(input, {}), input);
  });

  Deno.test(`annotate comments on one packet, and keeps its section's length right (${b.order})`, async () => {
    const section = (length, list) => {
      const body = join(b.idb(), b.epb(1, payload(3), { list }), b.epb(2, payload(3)));
      return join(b.shb({ length: length ?? body.length }), body);
    };
    const [old, added] = [b.option(1, "old"), b.option(1, "new")];
    const input = join(section(undefined, []), section(undefined, [old]), hex("0600"));
    const options = { packet: 3, comments: ["new"] };
    const want = (length) => join(section(length, []), section(length, [old, added]), hex("0600"));
    const { bytes, warnings } = await edited(annotate, input, options);
    assert.deepEqual([bytes, warnings.map(({ code }) => code)], [want(undefined), ["TORN_TAIL"]]);
    assert.deepEqual((await edited(annotate, trickle(input, 5), options)).bytes, want(-1));
    await fails(edited(annotate, input, { ...options, packet: 5 }), "NOT_FOUND", /packet 5/);
  });
}

Deno.test("an earlier capture target is replaced, and what is around it is kept", async () => {
  const earlier = `${MARKER}container-name: old\ncluster:\n    uid: x\nfuture-key: |\n  a\n\n  b\n`;
  for (
    const [before, after] of [
      ["", document],
      ["text", `text\n${document}`],
      [earlier, document],
      [earlier.replaceAll("\n", "\r\n"), document],
      [`intro\n---\na: 1\n${earlier}---\nb: 2\n`, `intro\n---\na: 1\n${document}---\nb: 2\n`],
      [`${earlier}Plain words: kept\n${earlier}`, `${document}Plain words: kept\n`],
    ]
  ) {
    const [header] = await blocksIn(
      await through(le.shb({ list: [le.option(1, before), le.option(1, earlier)] }), { target }),
    );
    assert.deepEqual(header.options.map(({ value }) => value), [after, earlier]);
  }
});

Deno.test("a capture target reads back, whatever its values", async () => {
  for (const value of ["no", "007", "a: b #c", "x\n---\n# capture target information\ny", " é\u2028", "null"]) {
    const full = { ...target, nodeName: value, clusterUid: value, captureFilter: value, noPromiscuousMode: true };
    const [header] = await blocksIn(await through(le.shb(), { target: full }));
    assert.deepEqual(await readCaptureTarget({ comments: [header.options[0].value] }), full);
    assert.match(header.options[0].value, /\ncluster:\n {2}uid: .*\ncapture-filter: .*\nno-promiscuous-mode: true\n$/s);
    if (value === "no") assert.match(header.options[0].value, /node-name: "no"/);
  }
  assert.equal(await readCaptureTarget({ comments: ["plain", document] }), undefined);
  await fails(readCaptureTarget({ comments: [`${MARKER}node-name: [`] }), "MALFORMED");
});

Deno.test("the stream editor fails clearly on what it cannot edit", async () => {
  const edit = { comments: ["x"] };
  await fails(through(le.pcapHeader(), edit), "UNSUPPORTED", /--format pcapng/);
  await fails(through(text("some text, not a capture"), edit), "NOT_A_CAPTURE");
  await fails(through(le.shb().slice(0, 20), edit), "TRUNCATED");
  await fails(edited(annotate, le.shb(), { comments: ["x".repeat(70_000)] }), "INVALID_ARGUMENT", /65535/);
  await fails(edited(annotate, join(le.shb(), le.idb(), le.spb(hex("01"))), { ...edit, packet: 1 }), "UNSUPPORTED");
});

Deno.test("annotate passes a pipe on as it comes", async () => {
  const child = startCli(["annotate", "-", "--comment", "live", "-o", "-"]);
  await child.stdin.write(le.shb());
  await until(() => child.out.includes("live"));
  assert.equal(await child.end(), 0);
});

Deno.test("capinfos and tshark see what annotate adds", needs("tshark"), async () => {
  using temp = scratch();
  const flags = ["--set", "container-name=web", "--set", "cluster.uid=42", "--comment", "second"];
  const { bytes } = await must("capseek", ["annotate", sample, ...flags, "-o", "-"]);
  await must("capseek", ["annotate", "-", "--packet", "50", "--comment", "look", "-o", temp.path("a")], {
    input: bytes,
  });
  assert.match(
    (await must("capinfos", ["-k", temp.path("a")])).out,
    /HTTP over IPv4.*container-name: web.*uid: "42".*second/s,
  );
  assert.deepEqual(await tshark(temp.path("a"), ["frame.number", "frame.comment"], "-Y", "frame.comment"), [[
    "50",
    "look",
  ]]);
});
