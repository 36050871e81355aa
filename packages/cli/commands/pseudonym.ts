import type { Command } from "commander";
import { pseudonyms } from "@capseek/edit/pseudonym";
import { examplesText } from "../input.ts";
import { onWarning, stdout } from "../terminal.ts";

const EXAMPLES = ["capseek pseudonym case.key 10.0.0.7 2001:db8::1", "capseek pseudonym case.key --reverse 117.15.0.1"];

/** Adds `pseudonym`. */
export function define(program: Command): void {
  program.command("pseudonym")
    .argument("<keyfile>", "the key that --anonymize was given")
    .argument("<address...>", "IPv4, IPv6 or MAC addresses; a port or a mask may follow")
    .option("--reverse", "from pseudonyms back to the real addresses")
    .option("--json", "print an object with both for each")
    .addHelpText("after", examplesText(EXAMPLES))
    .action((key: string, given: string[], { reverse, json }: { reverse?: boolean; json?: boolean }) => {
      for (const [at, found] of pseudonyms(key, given, { reverse, onWarning }).entries()) {
        if (json) {
          stdout.json(reverse ? { address: found, pseudonym: given[at] } : { address: given[at], pseudonym: found });
        } else stdout.line(found);
      }
    });
}
