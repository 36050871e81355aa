import type { AnonymizationKey, PseudonymOptions } from "@capseek/edit/pseudonym";
import { asNow, listAsNow } from "./as_now.ts";

/**
 * The pseudonyms that the option `anonymize` gives IP and MAC addresses, or with `reverse` the real addresses.
 *
 * @example Usage
 * ```ts
 * import { pseudonyms } from "capseek";
 *
 * const key = crypto.getRandomValues(new Uint8Array(32));
 * console.log(await pseudonyms(key, ["10.0.0.7", "02:00:00:00:00:01"]));
 * ```
 */
export async function pseudonyms(
  key: AnonymizationKey,
  addresses: readonly string[],
  options?: PseudonymOptions,
): Promise<string[]> {
  [addresses, options] = [listAsNow(addresses), asNow(options)];
  return (await import("@capseek/edit/pseudonym")).pseudonyms(key, addresses, options);
}
