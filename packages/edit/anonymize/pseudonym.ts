import { Buffer } from "node:buffer";
import {
  checkOptions,
  formatAddress,
  InvalidSelection,
  parseAddress,
  refang,
  type WarningListener,
} from "@capseek/codec";
import { endpointText } from "@capseek/codec/text";
import { type AnonymizationKey, keyOf } from "./key.ts";
import { isSpecial, Pseudonyms } from "./pseudonyms.ts";

export type { AnonymizationKey };

/** How addresses are turned. */
export interface PseudonymOptions {
  /** From pseudonyms back to the real addresses. */
  readonly reverse?: boolean;
  /** Hears of a pseudonym that could also be an address that has stayed. */
  readonly onWarning?: WarningListener;
}

/** The special addresses that are in use. Hardly any host's pseudonym is among so few. */
const WELL_KNOWN = /^(127\.0\.|224\.0\.|239\.255\.|0\.0\.0\.0$|255\.255\.255\.255$|::1?$|ff[0-3].::)/;

/** An address, and the port or the mask behind it. */
function read(typed: string): { address: Uint8Array; port?: string; bits?: number } {
  const text = refang(String(typed).trim()), digits = text.replace(/[:.-]/g, "");
  const isMac = /^([\da-f]{2}([:-][\da-f]{2}){5}|[\da-f]{4}(\.[\da-f]{4}){2})$/i.test(text);
  const [, bare = text, port] = /^([\d.]+|\[.*\]):(\d{1,5})$/.exec(text) ?? [];
  const [host = "", mask] = bare.replace(/^\[(.*)\]$|%\w+/, "$1").split("/");
  try {
    const address = isMac ? Buffer.from(digits, "hex") : parseAddress(host, host.includes(":") ? 16 : 4);
    if (mask === undefined || (/^\d+$/.test(mask) && Number(mask) <= 8 * address.length)) {
      return { address: Uint8Array.from(address), port, bits: mask === undefined ? undefined : Number(mask) };
    }
  } catch {
    // The message below names every kind of address.
  }
  throw new InvalidSelection(`Cannot use "${typed}" as an address: expected IPv4, IPv6 or MAC`);
}

function textOf(address: Uint8Array, { port, bits }: { port?: string; bits?: number }): string {
  if (bits === undefined) return endpointText(formatAddress(address), port === undefined ? null : Number(port));
  return `${
    formatAddress(address.map((byte, at) => byte & 0xff00 >> Math.max(0, Math.min(8, bits - 8 * at))))
  }/${bits}`;
}

/** The pseudonyms that `anonymize` gives IP and MAC addresses. The key must exist. */
export function pseudonyms(
  key: AnonymizationKey,
  addresses: readonly string[],
  options: PseudonymOptions = {},
): string[] {
  const { reverse, onWarning } = checkOptions("pseudonyms()", options, { reverse: true, onWarning: true });
  const known = new Pseudonyms(keyOf(key)), direction = reverse ? "unmap" : "map";
  return addresses.map(read).map(({ address, ...rest }) => {
    const text = formatAddress(address), host = address.slice();
    if (address.length === 6) known.hardware(address, direction);
    else known.ip(address, direction);
    if (!reverse || address.length === 6 || !isSpecial(host) || WELL_KNOWN.test(text)) return textOf(address, rest);
    // A key from another tool may have mapped a host to here.
    known.ip(host, "unmap", false);
    if (isSpecial(host)) return textOf(address, rest);
    const message = `${text} stands for ${formatAddress(host)}, unless it is loopback or multicast that has stayed`;
    onWarning?.({ code: "ANONYMIZED", message });
    return textOf(host, rest);
  });
}
