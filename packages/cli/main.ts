import fs from "node:fs";
import { Command, CommanderError } from "commander";
import { version } from "@capseek/codec/version";
import { COMMANDS } from "./command_list.ts";

/**
 * Only the command that is run gets loaded, and for the list of commands none: start-up is most of a seek. Deno reads
 * every module that an import names outright, even a dynamic one, so the name is resolved at run time. For the same
 * reason, commands import the packages that they need rather than the whole library.
 */
function load<Module>(name: string): Promise<Module> {
  return import(import.meta.resolve(`./${name}.ts`));
}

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

/** Runs the command line and returns its exit status. */
export async function main(args: readonly string[]): Promise<number> {
  const program = new Command("capseek")
    .description("Go straight to any section, block, packet or instant of a pcapng or pcap capture.")
    .version(version)
    .exitOverride()
    .configureHelp({ subcommandTerm: (it) => `${it.name()} [${it.name() === "help" ? "command" : "options"}]` })
    .addHelpText("after", EXAMPLES);
  const [first = "", second = ""] = args.filter((word) => word !== "--");
  const name = first === "help" ? second : first;
  if (!COMMANDS.has(name)) { for (const [listed, summary] of COMMANDS) program.command(listed).description(summary); }
  if (args.length === 1 && ["--help", "-h", "--version", "-V"].includes(first)) return describeItself(program, first);
  const [{ run }, command] = await Promise.all([
    load<typeof import("./run.ts")>("run"),
    COMMANDS.has(name) ? load<{ define(program: Command): void }>(`commands/${name}`) : undefined,
  ]);
  return await run(program, args, () => {
    command?.define(program);
    if (command) program.commands[0]!.description(COMMANDS.get(name)!);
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
