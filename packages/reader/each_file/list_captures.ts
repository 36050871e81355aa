import {
  BlockType,
  CaptureError,
  Chunk,
  detectFormat,
  PacketFields,
  sameBytes,
  type SectionContext,
  START,
} from "@capseek/codec";
import {
  bucketAddressOf,
  EventLoopYielder,
  type Identity,
  type Input,
  openSource,
  pathOf,
  readBytes,
  type Source,
} from "@capseek/handlers";
import { listFiles, localFileAt, NOT_LOOKED_INTO } from "@capseek/handlers/files";
import { isIndexHeader, Scanner } from "@capseek/index";
import { ReadContext, type ReadOptions } from "../context.ts";
import { sniff } from "../file/sniff.ts";
import { loadBuckets } from "../set/buckets.ts";

/** How a capture begins, as far as it can be read. */
export interface CaptureStart {
  readonly compressed: boolean;
  /** Its first section. Neighbours with the same header share one. */
  section?: SectionContext;
  /** The time of its first packet, if that has one. */
  firstNs?: bigint;
  /** Whether decryption secrets come before that packet. */
  hasSecrets?: boolean;
}

/** One of the inputs that a folder, a glob or a name stands for. */
export interface ListedCapture {
  readonly input: Input;
  /** Whether it was found in a folder or by a glob, rather than named. */
  readonly found: boolean;
  /** Only a regular local file or an object has one, and only those have been looked into. */
  readonly fileId?: string;
  /** What an object was when it was listed. */
  readonly identity?: Identity;
  /** Missing if it does not start like a capture. Opening it will say why. */
  readonly start?: CaptureStart;
}

interface ListOptions extends ReadOptions {
  readonly output?: unknown;
  readonly withWrecks?: boolean;
  /** Whether an object is known to be a capture. If so, it is not looked into. */
  isKnown?(address: string, identity: Identity): Promise<boolean>;
}

type Finding = CaptureStart | "index" | "no capture" | "gone" | undefined;

/** Nearly always enough to hold the first packet. */
const HEAD_BYTES = 4096;

/** A warning names no more files than this. */
const NAMED = 3;

/** A shell expands `folder/*` to these too. Their first bytes do not say what they are. */
const BESIDE_AN_INDEX = /\.capseek-(journal|wal|shm)$/;

const CAPTURE_NAME = /\.(pcapng|pcap|cap|ntar)\d*(\.(gz|zst|lz4|xz|bz2))?$/i;

/**
 * The captures that each input stands for, by name, none of them left open. Indexes are passed over silently. What is
 * found and is no capture, or is the `output`, is passed over with a warning; what is named is always listed. With
 * `withWrecks`, so is a binary file that has a capture's name, since it may be one whose first bytes are damaged.
 */
export async function listCaptures(
  inputs: readonly Input[],
  options: ListOptions,
): Promise<ListedCapture[][]> {
  const { onWarning, signal } = options;
  const outputPath = pathOf(options.output);
  const outputId = outputPath === undefined ? undefined : localFileAt(outputPath)?.fileId;
  const context = new ReadContext({ limits: options.limits, signal, http: options.http });
  const eventLoop = new EventLoopYielder(signal);
  const groups: ListedCapture[][] = [];
  const strangers: string[] = [];
  let previous: SectionContext | undefined;
  const add = (capture: Omit<ListedCapture, "start">, name: string | undefined, start: Finding): void => {
    if (start === "index") return;
    if (start === "gone") onWarning?.({ code: "FILE_GONE", message: `${name} has gone, and is passed over` });
    else if (start === "no capture") strangers.push(name!);
    else {
      if (start?.section && previous?.interfaces.count && sameBytes(start.section.header, previous.header)) {
        start.section = previous;
      }
      previous = start?.section;
      groups.at(-1)!.push({ ...capture, start });
    }
  };
  const addresses = inputs.flatMap((input) => bucketAddressOf(input) ?? []);
  const look = async (path: string, found: boolean, identity: Identity): Promise<Finding> =>
    await options.isKnown?.(path, identity) ? undefined : await examine({ path, found }, context, options.withWrecks);
  const objects = addresses.length > 0 ? await (await loadBuckets()).examineObjects(addresses, options, look) : [];
  for (const given of inputs) {
    groups.push([]);
    if (bucketAddressOf(given)) {
      for (const { address: input, found, identity, finding } of objects.shift()!) {
        add({ input, found, identity, fileId: identity && input }, input, finding);
      }
      continue;
    }
    const { files, others } = await listFiles([given]);
    for (const path of others) strangers.push(`${path} (${NOT_LOOKED_INTO})`);
    for (const file of files) {
      await eventLoop.yieldIfDue();
      const { input, found, local } = file;
      if (found && local!.fileId === outputId) {
        onWarning?.({ code: "NOT_COPIED", message: `${local!.path} is the output, so it is not read as an input` });
        continue;
      }
      const start = local && await examine({ path: local.path, found }, context, options.withWrecks);
      add({ input, found, fileId: local?.fileId }, local?.path, start);
    }
  }
  if (strangers.length > 0) onWarning?.({ code: "NOT_A_CAPTURE", message: passedOver(strangers) });
  if (groups.some((group) => group.length > 0)) return groups;
  const names = inputs.slice(0, NAMED).join(", ") + (inputs.length > NAMED ? ", …" : "");
  throw new CaptureError("NOT_A_CAPTURE", `Cannot read ${names}: there is no capture there`);
}

function passedOver(paths: readonly string[]): string {
  const what = paths.length === 1
    ? "1 file that is empty or no capture"
    : `${paths.length} files that are empty or no captures`;
  const more = paths.length > NAMED ? ` and ${paths.length - NAMED} more` : "";
  return `Passed over ${what}: ${paths.slice(0, NAMED).join(", ")}${more}`;
}

async function examine(
  { path, found }: { path: string; found: boolean },
  context: ReadContext,
  withWrecks = false,
): Promise<Finding> {
  let source: Source | undefined;
  try {
    source = await openSource(path, context.options);
    const head = await readBytes(source, 0, HEAD_BYTES);
    if (isIndexHeader(head)) return "index";
    if (!detectFormat(head) && BESIDE_AN_INDEX.test(path)) return "index";
    if (withWrecks && !detectFormat(head) && CAPTURE_NAME.test(path) && head.includes(0)) return undefined;
    await sniff(source);
    return await startOf(source, head, context);
  } catch (error) {
    if (!(error instanceof CaptureError)) throw error;
    if (!found) return undefined;
    return error.code === "NOT_FOUND" ? "gone" : error.code === "NOT_A_CAPTURE" ? "no capture" : undefined;
  } finally {
    await source?.close();
  }
}

/** Damage is left for whoever reads the file to meet. */
async function startOf(source: Source, head: Uint8Array, context: ReadContext): Promise<CaptureStart> {
  const start: CaptureStart = { compressed: source.compressed !== undefined };
  const scanner = new Scanner(source, START, { limits: context.limits, chunk: new Chunk(head, 0, false) });
  for (let run; (context.check(), run = await scanner.next());) {
    start.section ??= run.section;
    for (let index = 0; run.others[index] === index; index++) {
      start.hasSecrets ||= run.typeOf(index) === BlockType.DECRYPTION_SECRETS;
    }
    if (run.packetCount === 0) continue;
    start.firstNs = new PacketFields(run).load(run.packetIndexes()[0]!).timestampNs ?? undefined;
    break;
  }
  return start;
}
