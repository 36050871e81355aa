/** The memory that each table takes when it has millions of rows, in each of its outputs. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { LinkType, open } from "capseek";
import { capseek, remove, type Row, seconds, type Subject } from "./compare.ts";
import { type Argv, run } from "./measure.ts";

const TUNNEL_NAMES = 7_000_000;

/** Writes a DNS tunnel: questions for names that each come once, but for the last, which comes twice. */
export async function generateTunnel(path: string): Promise<void> {
  const name = `\x28${"x".repeat(40)}\x06tunnel\x07example\0`;
  const headers =
    "0800 4500 0065 0000 0000 4011 0000 0a000001 0a000002 9c40 0035 0051 0000 1234 0100 0001 0000 0000 0000";
  const frame = Buffer.concat([
    Buffer.alloc(12),
    Buffer.from(headers.replaceAll(" ", ""), "hex"),
    Buffer.from(`${name}\0\x10\0\x01`),
  ]);
  await using writer = await open(path, "w");
  const section = await writer.createSection();
  await section.addInterface({ linkType: LinkType.ETHERNET, ticksPerSecond: 1_000_000n });
  for (let count = 0; count <= TUNNEL_NAMES; count++) {
    const label = Math.imul(Math.min(count, TUNNEL_NAMES - 1), 0x9e3779b1) >>> 0;
    frame.write(label.toString(16).padStart(8, "0"), 55);
    await section.writePacket({ timestampNs: 1_700_000_000_000_000_000n + BigInt(count) * 100_000n, data: frame });
  }
}

/** Each runs once, since it is the memory that counts. */
export async function tableJobs(subject: Subject): Promise<Row[]> {
  const rows: Row[] = [], out = `${subject.folder}/table`;
  const measure = async (job: string, argv: Argv): Promise<string> => {
    const timing = await run(argv);
    rows.push({ job: `${job} (at most 300 MB)`, ours: seconds(timing), peakMb: timing.peakMb });
    remove(out)();
    return timing.output;
  };
  for (const table of subject.name === "tunnel" ? ["names"] : ["connections", "flows", "endpoints"]) {
    const sort = table === "names" ? "count" : "bytes";
    await measure(`\`${table} --sort ${sort} --count 10\``, capseek(subject, table, "--sort", sort, "--count", "10"));
    const exported = await measure(
      `\`export --table ${table}\``,
      capseek(subject, "export", "--table", table, "-o", out),
    );
    const counted = await measure(
      `SQL on \`${table}\``,
      capseek(subject, "sql", `select count(*) as rowCount from ${table}`),
    );
    assert.equal(JSON.parse(counted).rowCount, JSON.parse(exported).rowCount, "SQL and Parquet differ");
    assert.ok(table !== "names" || JSON.parse(counted).rowCount === TUNNEL_NAMES, "names are lost");
  }
  return rows;
}
