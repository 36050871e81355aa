/** The command line with eager threads. It ends by saying how many lines of `packets` other threads have made. */
import { main } from "@capseek/cli";
import { Pool } from "@capseek/parallel";
import { PacketPrinter } from "../../packages/cli/text/packet_printer.ts";
import { eagerThreads } from "./eager_threads.ts";

const { write } = PacketPrinter.prototype;
let count = 0;
PacketPrinter.prototype.write = function (made) {
  count += made.packetCount;
  write.call(this, made);
};
eagerThreads();
// A thread that is far ahead in a small file may make all its lines for columns that have since been widened.
Object.defineProperty(Pool.prototype, "window", { get: () => 2 });
const status = await main(Deno.args);
console.error(`${count} lines from threads`);
Deno.exit(status);
