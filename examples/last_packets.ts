/** Prints the last 100 packets, newest first: `deno run -A examples/last_packets.ts FILE`. */
import { endpointsOf, open } from "capseek";

await using capture = await open(Deno.args[0]!);
for await (const packet of capture.packets({ reverse: true, limit: 100 })) {
  const { protocol = "-", source = "-", destination = "-" } = endpointsOf(packet) ?? {};
  console.log(`${packet.number} ${protocol} ${source} > ${destination} ${packet.originalLength}`);
}
