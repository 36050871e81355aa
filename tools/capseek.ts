/** The command line's entry: `deno run -A tools/capseek.ts --help`. */
import process from "node:process";
import { main } from "@capseek/cli";

// An explicit exit, since a pipe that is still open would keep the process waiting.
process.exit(await main(process.argv.slice(2)));
