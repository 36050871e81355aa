import { createSocket } from "node:dgram";
import { findDevices, openLive } from "capseek";

export const hasLibpcap = await findDevices().then(() => true, () => false);
export const loopback = hasLibpcap && (await findDevices()).find((device) => device.loopback)?.name;
export const canCapture = Boolean(loopback) &&
  await openLive(loopback, { filter: "less 1" }).then((live) => live.close().then(() => true), () => false);

/** A UDP port on loopback that sends to itself, and a filter that matches only that. */
export async function talker() {
  const socket = createSocket("udp4");
  await new Promise((resolve) => socket.bind(0, "127.0.0.1", resolve));
  socket.on("message", () => {});
  const { port } = socket.address();
  return {
    filter: `udp and src port ${port} and dst port ${port}`,
    async send(...texts) {
      for (const text of texts) await new Promise((resolve) => socket.send(text, port, "127.0.0.1", resolve));
    },
    [Symbol.asyncDispose]: () => new Promise((resolve) => socket.close(resolve)),
  };
}
