/**
 * The `capseek` command: arguments and formatting. All capture logic is in the library.
 *
 * @module
 */
export { main } from "./main.ts";
