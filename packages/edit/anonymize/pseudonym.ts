import {
  checkOptions,
  formatAddress,
  InvalidSelection,
  parseAddress,
  refang,
  type WarningListener,
} from "@capseek/codec";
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

function bytesOf(typed: string): Uint8Array {
  const text = refang(String(typed).trim()).replace(/^\[(.*)\]$|%.*/, "$1");
  const isMac = /^[\da-f]{2}([:-][\da-f]{2}){5}$/i.test(text);
  try {
    return parseAddress(isMac ? text.replaceAll("-", ":") : text, isMac ? 6 : text.includes(":") ? 16 : 4);
  } catch {
    throw new InvalidSelection(
      `Cannot use "${typed}" as an address: expected IPv4, IPv6 or MAC, without a port or a mask`,
    );
  }
}

/** The pseudonyms that `anonymize` gives IP and MAC addresses. The key must exist. */
export function pseudonyms(
  key: AnonymizationKey,
  addresses: readonly string[],
  options: PseudonymOptions = {},
): string[] {
  const { reverse, onWarning } = checkOptions("pseudonyms()", options, { reverse: true, onWarning: true });
  const known = new Pseudonyms(keyOf(key)), direction = reverse ? "unmap" : "map";
  return addresses.map(bytesOf).map((address) => {
    const text = formatAddress(address), host = address.slice();
    if (address.length === 6) known.hardware(address, direction);
    else known.ip(address, direction);
    if (!reverse || address.length === 6 || !isSpecial(host) || WELL_KNOWN.test(text)) return formatAddress(address);
    // A key from another tool may have mapped a host to here.
    known.ip(host, "unmap", false);
    if (isSpecial(host)) return formatAddress(address);
    const message = `${text} stands for ${formatAddress(host)}, unless it is loopback or multicast that has stayed`;
    onWarning?.({ code: "ANONYMIZED", message });
    return formatAddress(host);
  });
}
