/** Appends a section with a copy of another capture's last packet: `deno run -A examples/append_section.ts TARGET SOURCE`. */
import { open } from "capseek";

const [target, source] = Deno.args;
await using capture = await open(source!);
const packet = await capture.packet(-1);
if (!packet) throw new Error(`${source} has no packets`);

await using writer = await open(target!, "a");
const section = await writer.createSection({ comments: [`Packet ${packet.number} of ${source}`] });
await section.addInterface(packet.interface);
await section.writePacket(packet);
