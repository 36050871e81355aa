import { invalid, InvalidSelection } from "@capseek/codec";
import { type Input, type Inputs, namesMany, pathOf } from "@capseek/handlers";
import { type LocalFile, localFileAt, pathIn, spellingOf } from "@capseek/handlers/folder";
import { notAnInput } from "@capseek/handlers/sink";
import { type Capture, type Extensions, readerIfOpen, type Selection, selectsConversations } from "@capseek/reader";
import { listEach, type ListedCapture } from "@capseek/reader/listing";
import { TABLES } from "@capseek/schema";
import { type ExportOptions, selectionIn } from "./options.ts";
import type { PartTask } from "./part.ts";
import { encodeSelection } from "./plain_selection.ts";
import { digestOf, provenanceAt, stampOf } from "./provenance.ts";

/** As among many files, a smaller one is read again sooner than given an index. */
const INDEXED_BYTES = 16 * 2 ** 20;

/** The parts to make. */
export interface PartTasks {
  /** One for each file. There is at least one. */
  readonly tasks: PartTask[];
  /** The task for the file that another's has been compressed or renamed to. Without one, a warning says that it has gone. */
  afterMove(at: number): Promise<PartTask | undefined>;
}

/** Lists the files that the input stands for. */
export async function partTasks(
  input: Inputs | Capture<unknown>,
  folder: string,
  options: ExportOptions & Pick<PartTask, "table">,
  extensions: Extensions,
): Promise<PartTasks> {
  const { table, rowGroupSize, overwrite, ignoreWriters, allowDamage, limits, onWarning } = options;
  const open = await readerIfOpen(input)?.current(options.signal);
  if (open && !open.files) throw invalid("Cannot export an open file to a folder: give its name instead");
  const given = open?.files ?? (Array.isArray(input) ? input : [input as Input]);
  const partOf = async (name: string): Promise<string> => pathIn(folder, await partName(name));
  // An object whose part is up to date costs no request of its own.
  const isKnown = async (address: string, identity: LocalFile["identity"]): Promise<boolean> =>
    provenanceAt(await partOf(address))?.stamp === stampOf({ identity });
  const { captures, reads, reach } = await listEach(given, { ...options, isKnown });
  const listed = captures.sort((a, b) => a.place - b.place);
  const selection = await withFixedTimes(selectionIn(options), extensions);
  // These tables take the rows that match a name or an indicator themselves.
  const matchesRows = ["requests", "files", "hits"].includes(table) && !selection.whole && !selection.resolved;
  const ofPackets = matchesRows
    ? { ...selection, indicator: undefined, ...table !== "hits" && { name: undefined } }
    : selection;
  if (listed.length > 1 && selectsConversations(ofPackets)) {
    throw new InvalidSelection(
      "Cannot export whole conversations of several files to a folder: each part is selected from its own file, " +
        "and a conversation may span files; name one Parquet file as the output",
    );
  }
  if (listed.length > 1 && countsWithinFile(selection)) {
    const message = "Each part is selected from its own file, so packet, section and flow numbers, --last and " +
      "relative times count within each file, not through all of them";
    onWarning?.({ code: "FILTER_NOT_APPLICABLE", message });
  }
  const acrossFiles = listed.length > 1 && table !== "packets" && (await TABLES[table].load()).acrossFiles;
  if (acrossFiles) {
    const message = `Each part is made from its own file, so ${acrossFiles}; ` +
      "name one Parquet file as the output for whole connections";
    onWarning?.({ code: "FILTER_NOT_APPLICABLE", message });
  }
  const shared = {
    table,
    rowGroupSize,
    selection: encodeSelection(selection),
    overwrite,
    ignoreWriters,
    allowDamage,
    limits,
  };
  // For many files `index` is a catalogue's folder, which is of no use to one file that is opened alone.
  const index = open || namesMany(input as Inputs) ? undefined : options.index;
  const mayIndex = options.writeIndex !== false && index === options.index;
  const taskFor = async (capture: ListedCapture, input = nameOf(capture)): Promise<PartTask> => {
    const { identity, local } = capture;
    const writeIndex = mayIndex && (identity?.size ?? 0) >= INDEXED_BYTES;
    const stamp = identity && !local ? stampOf({ identity }) : undefined;
    return { ...shared, input, path: await partOf(input), stamp, index, writeIndex };
  };
  const tasks: PartTask[] = [];
  for (const capture of listed) tasks.push(await taskFor(capture));
  // Whoever writes a part knows only that part's own input.
  const checkOutput = notAnInput([{ reads }], "export to");
  for (const { path } of tasks) checkOutput({ name: path, fileId: localFileAt(path)?.fileId });
  return { tasks, afterMove: (at) => reach(listed[at]!, (path) => taskFor(listed[at]!, spellingOf(path))) };
}

function nameOf({ input, local }: ListedCapture): string {
  const path = pathOf(input);
  if (path !== undefined && local) return spellingOf(path);
  if (path !== undefined) throw invalid(`Cannot export ${path} to a folder: there is no regular file of that name`);
  if (typeof input === "string" || input instanceof URL) return String(input);
  throw invalid("Cannot export a stream to a folder: a part is named after its file, so name a file as the output");
}

/**
 * It depends on the file's whole path and on nothing else, so equal base names differ, and other files may come and go.
 * Spark and Trino would pass over a name that starts with a dot or an underscore.
 */
async function partName(input: string): Promise<string> {
  const base = input.replace(/(?<!^s3:.*)\?.*/s, "").split(/[\\/]/).at(-1)!.replace(/[^\w.-]/g, "_").replace(
    /^[._-]+/,
    "",
  );
  return `${base.slice(0, 100) || "part"}-${await digestOf(input)}.parquet`;
}

/** Reads times in text now, so that they mean the same in every process, and a change of zone changes the recipe. */
async function withFixedTimes(selection: Selection, extensions: Extensions): Promise<Selection> {
  const fixed = { ...selection };
  for (const name of ["since", "until"] as const) {
    const text = selection[name];
    const time = typeof text === "string" && (await extensions.times()).readTime(text, selection.timeZone);
    if (typeof time === "bigint") fixed[name] = time;
  }
  return fixed;
}

function countsWithinFile({ from, to, packets, last, section, flow, since, until }: Selection): boolean {
  return (from ?? to ?? packets ?? last ?? section ?? flow) !== undefined ||
    [since, until].some((time) => time !== undefined && typeof time !== "bigint" && !(time instanceof Date));
}
