import ipaddr from "ipaddr.js";
import { InvalidSelection, refang, viewOf } from "@capseek/codec";
import { Kind } from "@capseek/dissect";

/** An address and the mask of its network, as the words of a key. */
export interface Network {
  readonly kind: number;
  readonly words: readonly number[];
  /** The same array for all networks of one size. */
  readonly masks: Int32Array;
}

/** A network, and the port that its addresses must use, if one was named. */
export interface Host extends Network {
  readonly port: number | undefined;
}

/** Four decimal numbers without leading zeros, which some programs read as octal. Nobody who types "10.1" means 10.0.0.1. */
const DOTTED = /^(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})\.(0|[1-9]\d{0,2})$/;

const knownMasks = new Map<number, Int32Array>();

/** The mask of so many leading bits, in words. It is shared, and must not be changed. */
export function masksOf(bits: number, words: number): Int32Array {
  let masks = knownMasks.get(bits * 8 + words);
  masks ??= new Int32Array(words).map((_, word) => -(2 ** (32 - Math.max(0, Math.min(32, bits - word * 32)))));
  knownMasks.set(bits * 8 + words, masks);
  return masks;
}

/** IPv4 is read here, since ipaddr.js would take most of the time for a long list. */
function wordsOf(address: string): number[] | undefined {
  const parts = DOTTED.exec(address);
  if (parts) {
    const a = +parts[1]!, b = +parts[2]!, c = +parts[3]!, d = +parts[4]!;
    return (a | b | c | d) > 255 ? undefined : [a << 24 | b << 16 | c << 8 | d];
  }
  if (!ipaddr.IPv6.isValid(address)) return undefined;
  // "::1.2.3.4" is an address of its own, which ipaddr.js would take for "::ffff:1.2.3.4".
  const view = viewOf(Uint8Array.from(ipaddr.parse(address.replace(/^::(?=\d+\.)/, "0::")).toByteArray()));
  return [0, 4, 8, 12].map((at) => view.getInt32(at));
}

function refusal(text: string): InvalidSelection {
  const [, address = "", port] = /^(.*):(\d{1,5})$/.exec(text) ?? [];
  const hint = ipaddr.IPv6.isValid(address)
    ? `with a port, an IPv6 address needs brackets, as in [${address}]:${port}`
    : "names are not looked up, but --name selects by them";
  return new InvalidSelection(
    `Cannot use "${text}" as a host: expected an IPv4 or IPv6 address, with or without /BITS or :PORT; ${hint}`,
  );
}

/** The network that `ADDRESS` or `ADDRESS/BITS` names. */
export function networkOf(text: string, typed: string = text): Network {
  const slash = text.indexOf("/"), prefix = slash < 0 ? undefined : text.slice(slash + 1);
  const words = wordsOf(slash < 0 ? text : text.slice(0, slash));
  const bits = prefix === undefined ? 32 * (words?.length ?? 0) : /^\d{1,3}$/.test(prefix) ? Number(prefix) : Infinity;
  if (!words || bits > 32 * words.length) throw refusal(typed);
  const masks = masksOf(bits, words.length);
  return { kind: words.length === 1 ? Kind.IPV4 : Kind.IPV6, words: words.map((word, at) => word & masks[at]!), masks };
}

/** A network, or one with a port as in `192.0.2.1:80` and `[2001:db8::1]:80`. It may be defanged, or part of a URL. */
export function hostOf(typed: string): Host {
  const isPlain = /^[\d./]+$/.test(typed);
  const text = isPlain ? typed : refang(typed).replace(/^[a-z]+:\/\/([^/?#]*).*/i, "$1");
  const [, address = text, prefix = "", port] =
    (isPlain
      ? undefined
      : /^\[([^\]]*:[^\]]*)\](\/\d+)?(?::(\d{1,5}))?$/.exec(text) ?? /^([^:]*)():(\d{1,5})$/.exec(text)) ?? [];
  if (Number(port) > 0xffff) throw new InvalidSelection(`Cannot use "${typed}" as a host: ports end at 65535`);
  const { kind, words, masks } = networkOf(address + prefix, typed);
  return { kind, words, masks, port: port === undefined ? undefined : Number(port) };
}

/** Whether the address that starts at `start` in a key of the same family is in the network. */
export function inNetwork(key: Int32Array, start: number, { words, masks }: Network): boolean {
  for (let word = 0; word < words.length; word++) if ((key[start + word]! & masks[word]!) !== words[word]) return false;
  return true;
}
