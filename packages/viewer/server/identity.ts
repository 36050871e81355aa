/**
 * What tells a packet from all others, whatever its number becomes as a ring's files go or a file is written anew.
 *
 * @module
 */
import { createHash } from "node:crypto";
import { CaptureError, invalid, type Packet } from "@capseek/codec";
import { endpointsOf } from "@capseek/dissect";
import type { Snapshot } from "./session.ts";

/** Its time, and a hash of its bytes. */
export function identityOf({ timestampNs, data }: Packet): string {
  return `${timestampNs ?? ""}.${createHash("sha256").update(data).digest("hex").slice(0, 8)}`;
}

/** The same for a table's row or a piece of a stream, which has the time and the client's port of its packet, but not the bytes. */
export function identityOfRow(timeNs: unknown, clientPort: unknown): string {
  return `${timeNs ?? ""}.p${clientPort}`;
}

/** The time in an identity, if its packet has one. */
export function timeIn(identity: string): bigint | undefined {
  const [, time] = /^(-?\d{1,30}|)\.\w+$/.exec(identity) ?? [];
  if (time === undefined) throw invalid(`Cannot use "${identity}" to find a packet`);
  return time === "" ? undefined : BigInt(time);
}

function has(packet: Packet, identity: string): boolean {
  if (!identity.includes(".p")) return identityOf(packet) === identity;
  const ports = [false, true].map((deep) => endpointsOf(packet, { deep })).flatMap((
    it,
  ) => [it?.sourcePort, it?.destinationPort]);
  // A later fragment has no port.
  if (ports.every((port) => typeof port !== "number")) return identity.startsWith(`${packet.timestampNs ?? ""}.`);
  return ports.some((port) => identityOfRow(packet.timestampNs, port) === identity);
}

/** The packet that has an identity, if any still does. It is looked for at the number that it had, and then by its time. */
export async function findPacket({ capture }: Snapshot, identity: string, number: number): Promise<Packet | undefined> {
  const since = timeIn(identity);
  // That number may now be in a file that has just gone.
  const there = await capture.packet(number).catch((error) =>
    error.code === "CHANGED" ? undefined : Promise.reject(error)
  );
  if (there && has(there, identity)) return there;
  for await (const packet of since === undefined ? [] : capture.packets({ since, until: since + 1n })) {
    if (has(packet, identity)) return packet;
  }
}

/** The same, for a request that cannot do without. */
export async function packetWith(snapshot: Snapshot, identity: string, number: number): Promise<Packet> {
  const packet = await findPacket(snapshot, identity, number);
  if (packet) return packet;
  throw new CaptureError(
    "NOT_FOUND",
    "The chosen packet is no longer in the capture: its file has gone, or was overwritten",
  );
}
