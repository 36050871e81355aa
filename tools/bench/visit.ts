/** Visits every packet, reading its length and first byte: `visit.ts FILE INDEX [reverse] [reuse]`. */
import { open } from "capseek";

const [path, index, ...flags] = Deno.args;
const capture = await open(path!, { index });
let [count, sum] = [0, 0];
for await (
  const batch of capture.batches({ reverse: flags.includes("reverse"), reuseBuffer: flags.includes("reuse") })
) {
  for (const packet of batch) sum += packet.capturedLength + (packet.data[0] ?? 0);
  count += batch.length;
}
await capture.close();
console.log(`${count} packets, sum ${sum}`);
