/**
 * The `capseek` command: arguments and formatting. All capture logic is in the library.
 *
 * ```ts
 * import { main } from "@capseek/cli";
 *
 * await main(["info", "testdata/loopback.pcapng"]);
 * ```
 *
 * @module
 */
export { main } from "./main.ts";
