/** Indexing a compressed capture, and jumping inside it. */
import { capseek, countIn, indexOf, raceCounts, raceOutputs, remove, type Row, row, type Subject } from "./compare.ts";
import { run } from "./measure.ts";

export async function compressedJobs(subject: Subject): Promise<Row[]> {
  const { folder, path } = subject;
  const last = countIn((await run(capseek(subject, "index"))).output) - 100;
  const rows: Row[] = [];
  const packed = { ...subject, name: "packed", path: `${folder}/packed.zst` };
  const toPacked = (program: string) => ["sh", "-c", `${program} -c "$0" > "$1"`, path, packed.path];
  const kinds = [
    { name: "gzip", argv: toPacked("pigz"), indexes: true, jumps: true },
    { name: "zstd", argv: toPacked("zstd -q"), indexes: true },
    { name: "seekable zstd", argv: capseek(subject, "slice", "--seekable", "-o", packed.path), jumps: true },
    { name: "LZ4", argv: toPacked("lz4 -q"), jumps: true },
  ];
  for (const { name, argv, indexes, jumps } of kinds) {
    await run(argv);
    const build = { argv: capseek(packed, "index"), prepare: remove(indexOf(packed)) };
    if (indexes) {
      const timings = await raceCounts(packed, [build, { argv: ["capinfos", "-cM", packed.path] }]);
      rows.push(row(`Index ${name}`, "`capinfos -c`", 1, timings));
    } else await run(build.argv);
    if (jumps) {
      const from = (input: Subject) => (out: string) =>
        capseek(input, "slice", "--packets", `${last - 99}-${last}`, "-o", out);
      rows.push(
        row(`100 packets from ${name}`, "uncompressed", 1.5, await raceOutputs(subject, from(packed), from(subject))),
      );
    }
    [packed.path, indexOf(packed)].forEach((it) => remove(it)());
  }
  return rows;
}
