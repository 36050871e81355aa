/** Reads a capture that `split` has cut into parts as one: `deno run -A examples/split_file.ts PART...`. */
import { type Handlers, open } from "capseek";

/** Callbacks over several files in a row. A read stops at the end of a part, since short reads are normal. */
function joined(paths: readonly string[]): Handlers {
  const parts = paths.map((path) => Deno.openSync(path)).map((file) => ({ file, size: file.statSync().size }));
  const total = parts.reduce((sum, { size }) => sum + size, 0);
  let position = 0;
  return {
    name: paths.join(" + "),
    seek: (offset, whence) => position = offset + [0, position, total][whence]!,
    read(buffer) {
      let offset = position;
      const part = parts.find(({ size }) => (offset -= size) < 0);
      if (!part) return null;
      part.file.seekSync(offset, Deno.SeekMode.End);
      const count = part.file.readSync(buffer);
      position += count ?? 0;
      return count;
    },
    close: () => parts.forEach(({ file }) => file.close()),
  };
}

await using capture = await open(joined(Deno.args));
for (let section; (section = await capture.previousSection());) {
  const last = await section.previousBlock();
  console.log(`Section ${section.number} (${section.comments.join("; ")}) ends with block ${last?.number}`);
}
