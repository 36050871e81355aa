import { MemoryFile, open, slice } from "capseek";

await using capture = await open("testdata/loopback.pcapng");
const section = await capture.previousSection(); // the last one
console.log(section?.comments, (await section?.previousBlock())?.kind);
const packet = await capture.packet(50); // once indexed, one read in a file of any size
for await (const p of capture.packets({ since: packet!.timestampNs!, limit: 2 })) {
  console.log(p.number, p.timestampNs, p.data.length);
}
const conversation = new MemoryFile(); // or a path
console.log(await slice(capture, conversation, { flow: 50 }));
