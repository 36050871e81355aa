/**
 * Sends a bounded number of UDP packets to itself on loopback, at a steady rate, and prints how many went in a second.
 *
 *     send_udp.ts PORT FRAME_BYTES PACKETS_A_SECOND COUNT
 */
const [port = 0, frameBytes = 64, rate = 0, count = 0] = Deno.args.map(Number);

/** A frame has these besides its payload: Ethernet, IPv4 and UDP. */
const HEADER_BYTES = 42;
const [AF_INET, SOCK_DGRAM] = [2, 2];

// Sending through the runtime would take several times as long as capturing does.
const { symbols: libc } = Deno.dlopen("libc.so.6", {
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  send: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
  usleep: { parameters: ["u32"], result: "i32" },
});

const address = new Uint8Array(16), fd = libc.socket(AF_INET, SOCK_DGRAM, 0);
new Uint16Array(address.buffer)[0] = AF_INET;
address.set([port >> 8, port & 0xff, 127, 0, 0, 1], 2);
if (libc.bind(fd, address, 16) !== 0 || libc.connect(fd, address, 16) !== 0) throw new Error(`Port ${port} is taken`);

const payload = new Uint8Array(frameBytes - HEADER_BYTES), view = new DataView(payload.buffer);
const begun = performance.now();
for (let sent = 0; sent < count; sent++) {
  while (sent % 64 === 0 && sent > (performance.now() - begun) * rate / 1000) libc.usleep(200);
  view.setUint32(0, sent);
  if (libc.send(fd, payload, payload.length, 0) < 0) throw new Error("A packet could not be sent");
}
console.log(Math.round(count / (performance.now() - begun) * 1000));
