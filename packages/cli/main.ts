import fs from "node:fs";
import { Command, CommanderError } from "commander";
import { version } from "@capseek/codec/version";
import { COMMANDS } from "./command_list.ts";

const EXAMPLES = `
Examples:
  capseek info huge.pcapng
  capseek packets huge.pcapng --reverse --count 10
  capseek show huge.pcapng 3000000

"capseek COMMAND --help" has each command's options and examples.
An input is a file, a folder, a quoted glob, an http(s) URL, an s3:// object or prefix,
or "-" for standard input. It may be compressed with gzip, zstd, LZ4, xz or bzip2.
Exit status: 0 done, even with warnings or no match; 1 failed, or an edit of files was undone by Ctrl-C;
2 wrong usage; 128 plus the signal if one ended it (but "capture" then exits with 0).`;

/** Runs the command line and returns its exit status. Only the command that is run gets loaded. */
export async function main(args: readonly string[]): Promise<number> {
  const program = new Command("capseek")
    .description("Go straight to any section, block, packet or instant of a pcapng or pcap capture.")
    .version(version)
    .exitOverride()
    .configureHelp({ subcommandTerm: (it) => `${it.name()} [${it.name() === "help" ? "command" : "options"}]` })
    .addHelpText("after", EXAMPLES);
  const [first = "", second = ""] = args.filter((word) => word !== "--");
  const name = first === "help" ? second : first;
  const listed = COMMANDS.get(name);
  if (!listed) COMMANDS.forEach(({ summary }, name) => program.command(name).description(summary));
  if (args.length === 1 && ["--help", "-h", "--version", "-V"].includes(first)) return describeItself(program, first);
  const [{ run }, command] = await Promise.all([import("./run.ts"), listed?.load()]);
  return await run(program, args, async () => {
    await command?.define(program, first === "help" || args.includes("--help") || args.includes("-h"));
    if (listed) program.commands[0]!.description(listed.summary);
  });
}

/** Prints the help or the version, which need nothing of the library. */
function describeItself(program: Command, flag: string): number {
  let text = "";
  try {
    program.configureOutput({ writeOut: (part) => text += part }).parse([flag], { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
  }
  try {
    fs.writeFileSync(1, text);
  } catch (error) {
    return (error as { code?: string }).code === "EPIPE" ? 0 : 1;
  }
  return 0;
}
