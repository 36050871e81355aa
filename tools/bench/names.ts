/** Names: listing them, indexing them, and selecting by one. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import type { Random } from "../random.ts";
import { capseek, indexOf, remove, type Row, row, type Subject } from "./compare.ts";
import { race, run } from "./measure.ts";
import type { Opening } from "./streams.ts";

const FIELDS = ["dns.qry.name", "tls.handshake.extensions_server_name", "http.host"];

const hex = (text: string): Buffer => Buffer.from(text.replaceAll(" ", ""), "hex");

/** Some bytes after their length in 16 bits. */
function counted(...parts: Uint8Array[]): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(2), ...parts]);
  bytes.writeUint16BE(bytes.length - 2);
  return bytes;
}

/** One of 5,000 names, of which a few are popular. A fifth go to HTTP, and half of the hellos take two segments. */
export function namedOpening(random: Random): Opening {
  const site = random.below(1 + random.below(5000)), name = `www.site${site}.example`;
  const labels = name.split(".").flatMap((label) => [Uint8Array.of(label.length), Buffer.from(label)]);
  const question = Buffer.concat([...labels, hex("00 0001 0001")]);
  const lookup = [
    Buffer.concat([hex("1234 0100 0001 0000 0000 0000"), question]),
    Buffer.concat([hex("1234 8180 0001 0001 0000 0000"), question, hex("c00c 0001 0001 0000003c 0004 c6120001")]),
  ];
  if (random.below(5) === 0) {
    const head = `GET /index.html HTTP/1.1\r\nHost: ${name}\r\nAccept: */*\r\nCookie: ${"c".repeat(200)}\r\n\r\n`;
    return { lookup, request: Buffer.from(head), port: 80 };
  }
  const padding = counted(Buffer.alloc(random.below(2) === 0 ? 400 : 1700));
  const extensions = counted(
    hex("0015"),
    padding,
    hex("0000"),
    counted(counted(hex("00"), counted(Buffer.from(name)))),
  );
  const hello = counted(hex("0303"), Buffer.alloc(32), hex("00 0002 1301 0100"), extensions);
  return { lookup, request: Buffer.concat([hex("160301"), counted(hex("0100"), hello)]), port: 443 };
}

/** tshark takes many seconds, so it runs once. */
export async function nameJobs(subject: Subject): Promise<Row[]> {
  const { path, rounds } = subject, prepare = remove(indexOf(subject));
  const [listed] = await race([{ argv: capseek(subject, "names"), prepare }], rounds);
  const theirs = await run(["tshark", "-n", "-r", path, "-T", "fields", ...FIELDS.flatMap((field) => ["-e", field])]);
  const names: string[] = listed!.output.split("\n").map((line) => JSON.parse(line).name);
  // In real traffic, tshark also reads names inside tunnels, and gives them as they were written.
  if (!subject.real) assert.deepEqual(new Set(names), new Set(theirs.output.split(/\s+/)), "the names differ");

  const selecting = capseek(subject, "packets", "--name", names[names.length >> 1]!);
  const expected = (await run(selecting)).output;
  const built = await race(
    ["--flows", "--names"].map((flag) => ({ argv: capseek(subject, "index", flag), prepare })),
    rounds,
  );
  const selected = await race([{ argv: selecting }, { argv: capseek(subject, "info") }], rounds);
  assert.ok(expected !== "" && selected[0]!.output === expected, "the index changes the answer");
  return [
    row("`--name`, with stored tables", "`info`", 1.7, selected),
    row("`index --names`", "`index --flows`", undefined, built.toReversed()),
    row("`names`, without an index", "`tshark -T fields`", 0.05, [listed!, theirs]),
  ];
}
