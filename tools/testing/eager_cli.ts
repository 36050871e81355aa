/** The command line with eager threads. It ends by saying how many lines of `packets` other threads have made. */
import { main } from "@capseek/cli";
import { PacketPrinter } from "../../packages/cli/text/packet_printer.ts";
import { eagerThreads } from "./eager_threads.ts";

const { write } = PacketPrinter.prototype;
let count = 0;
PacketPrinter.prototype.write = function (made) {
  count += made.packetCount;
  write.call(this, made);
};
eagerThreads();
const status = await main(Deno.args);
console.error(`${count} lines from threads`);
Deno.exit(status);
