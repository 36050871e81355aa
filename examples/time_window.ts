/** Counts a time window's packets and copies them out: `deno run -A examples/time_window.ts FILE SINCE UNTIL OUT`. */
import { open, slice } from "capseek";

const [path, since, until, out] = Deno.args;
const window = { since: new Date(since!), until: new Date(until!) };

await using capture = await open(path!, { onWarning: ({ message }) => console.error(message) });
let bytes = 0;
for await (const batch of capture.batches(window)) for (const packet of batch) bytes += packet.originalLength;
const { packetCount } = await slice(capture, out!, window);
console.log(`${packetCount} packets, ${bytes} bytes`);
