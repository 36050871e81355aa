// Protocol headers, built by hand.
import { be, hex, join } from "./bytes.ts";

const { u16, u32 } = be;
export const v4 = (text) => Uint8Array.from(text.split("."), Number);
export const v6 = (last) => join(hex("20010db8"), new Uint8Array(10), u16(last));
export const ports = (source, destination) =>
  join(u16(source), u16(destination), new Uint8Array(8), hex("50"), new Uint8Array(7));
const MAC_ADDRESSES = hex("00000c000001 00000c000002");
export const ethernet = (type, ...rest) => join(MAC_ADDRESSES, u16(type), rest);

export function ipv4(protocol, source, destination, body, { fragment = 0, options = hex("") } = {}) {
  const lead = join(
    Uint8Array.of(0x45 + options.length / 4, 0),
    u16(20 + options.length + body.length),
    u16(1),
    u16(fragment),
  );
  return join(lead, Uint8Array.of(64, protocol), u16(0), v4(source), v4(destination), options, body);
}

export const ipv6 = (next, source, destination, body) =>
  join(u32(0x60000000), u16(body.length), Uint8Array.of(next, 64), v6(source), v6(destination), body);
