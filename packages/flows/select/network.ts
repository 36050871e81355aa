import ipaddr from "ipaddr.js";
import { InvalidSelection, viewOf } from "@capseek/codec";
import { Kind } from "@capseek/dissect";

/** An address and the mask of its network, as the words of a key. */
export interface Network {
  readonly kind: number;
  readonly words: Int32Array;
  readonly masks: Int32Array;
}

/** ipaddr.js would also take "10.1" and octal, which nobody who types them here means. */
function parseNetwork(text: string): { bytes: Uint8Array; bits: number } {
  // Tables and URLs put an IPv6 address in brackets.
  const bare = text.replace(/^\[([^\]]*:[^\]]*)\](?=\/|$)/, "$1");
  const [, address = "", prefix] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(bare) ?? [];
  const valid = ipaddr.IPv4.isValidFourPartDecimal(address) || ipaddr.IPv6.isValid(address);
  // "::1.2.3.4" is an address of its own, which ipaddr.js would take for "::ffff:1.2.3.4".
  const bytes = Uint8Array.from(valid ? ipaddr.parse(address.replace(/^::(?=\d+\.)/, "0::")).toByteArray() : []);
  const bits = Number(prefix ?? bytes.length * 8);
  if (valid && bits <= bytes.length * 8) return { bytes, bits };
  throw new InvalidSelection(
    `Cannot use "${text}" as a host: expected an IPv4 or IPv6 address, with or without /BITS; names are not looked up`,
  );
}

/** The network that `ADDRESS` or `ADDRESS/BITS` names. */
export function networkOf(host: string): Network {
  const { bytes, bits } = parseNetwork(host);
  const masks = new Int32Array(bytes.length / 4).map((_, word) =>
    -(2 ** (32 - Math.max(0, Math.min(32, bits - word * 32))))
  );
  const words = masks.map((mask, word) => viewOf(bytes).getInt32(word * 4) & mask);
  return { kind: bytes.length === 4 ? Kind.IPV4 : Kind.IPV6, words, masks };
}

/** Whether the address that starts at `start` in a key of the same family is in the network. */
export function inNetwork(key: Int32Array, start: number, { words, masks }: Network): boolean {
  for (let word = 0; word < words.length; word++) if ((key[start + word]! & masks[word]!) !== words[word]) return false;
  return true;
}
