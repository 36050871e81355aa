import { CaptureError, sameBytes, type SectionContext } from "@capseek/codec";
import { bucketAddressOf, EventLoopYielder, hasChanged, type Identity, type Input } from "@capseek/handlers";
import { type LocalFile, sortedByName } from "@capseek/handlers/files";
import { IN_MEMORY, SMALL_CAPTURE_BYTES } from "@capseek/index";
import type { ReadContext } from "../reader.ts";
import { EMPTY, type Head, readHead } from "./head.ts";
import { type Candidate, type Examiner, GONE, type LeaveOut, type Listed, UNSTARTED } from "./listed.ts";

/** File times are coarse, so a file this fresh can change again without its time showing it. */
const FRESH_MS = 50;

const CAPTURE_NAME = /\.(pcapng|pcap|cap|ntar)\d*(\.(gz|zst|lz4|xz|bz2))?$/i;

/** A capture of which only the head has been read. */
export interface ListedCapture extends Listed, Candidate {
  /** Its place by the order of the inputs, and within one by name. */
  readonly place: number;
  /** Missing if it has not been looked into, or does not start like a capture. Opening it will say why. */
  readonly head?: Head;
  /** Why it could not be looked into. */
  readonly failure?: CaptureError;
  /** Set for a small file in a folder with no index beside it: searching for one takes longer than reading the file. */
  readonly index?: typeof IN_MEMORY;
  /** When its head was read. */
  readonly seenAt: number;
}

/** How files are looked into. */
export interface HeadOptions {
  /** A file that is named and is no capture is left out like any other. */
  readonly following?: boolean;
  /** Read those in a folder to their ends, so that they are ordered by their earliest packet even if it is not the first. */
  readonly whole?: boolean;
  /** Also list a binary file that has a capture's name, since it may be one whose first bytes are damaged. */
  readonly withDamaged?: boolean;
  /** Whether an object is known to be a capture. If so, it is not looked into. */
  isKnown?(address: string, identity: Identity): Promise<boolean>;
}

type File = Candidate & { readonly identity?: Identity };

interface HeadResult {
  readonly result?: Awaited<ReturnType<typeof readHead>>;
  readonly failure?: CaptureError;
  readonly seenAt: number;
  readonly local?: LocalFile;
}

/** Examines files by their heads alone, for work that takes them one by one. */
export class Heads implements Examiner<ListedCapture> {
  readonly #context: ReadContext;
  readonly #options: HeadOptions;
  /** By file ID, so that a file that is renamed is not looked into again. */
  #looks = new Map<string, HeadResult>();

  constructor(context: ReadContext, options: HeadOptions) {
    this.#context = context;
    this.#options = options;
  }

  /** Has a file looked into next time, whatever its times say. */
  forget({ fileId }: LocalFile): void {
    this.#looks.delete(fileId);
  }

  async examine(candidates: readonly Candidate[], omit: LeaveOut): Promise<ListedCapture[]> {
    const { following, withDamaged, whole } = this.#options;
    const objects = await this.#objectsAt(candidates.filter(({ input }) => bucketAddressOf(input)));
    const eventLoop = new EventLoopYielder(this.#context.options.signal);
    const [captures, looks]: [ListedCapture[], Map<string, HeadResult>] = [[], new Map()];
    const indexes = new Set(candidates.map(({ local }) => local?.path).filter((path) => path?.endsWith(".capseek")));
    let previous: SectionContext | undefined;
    for (const candidate of candidates) {
      await eventLoop.yieldIfDue();
      const { local } = candidate;
      const own = objects.get(candidate) ?? [[candidate, local ? await this.#lookAgain(candidate) : { seenAt: 0 }]];
      for (const [{ input, found, given, identity = local?.identity }, look] of own as [File, HeadResult][]) {
        const { result, failure, seenAt } = look;
        if (local) looks.set(local.fileId, look);
        const head = result && !("passedOver" in result) ? result : undefined;
        if (result && "passedOver" in result) {
          const name = local?.path ?? String(input);
          const isAmongOthers = (result === UNSTARTED || result === EMPTY) && candidates.length > 1;
          // Nothing can be saved of a file that ends in its header, but a check has to report it.
          const isDamaged = withDamaged && ((result === UNSTARTED && !whole) || isBinaryCapture(name, result.bytes));
          if (result.passedOver === null || (!isDamaged && (found || following || isAmongOthers))) {
            omit(name, result === EMPTY && !found ? { ...EMPTY, code: "EMPTY_INPUT" } : result);
            continue;
          }
        }
        if (head?.section && previous?.interfaces.count && sameBytes(head.section.header, previous.header)) {
          head.section = previous;
        }
        previous = head?.section;
        const { compression, firstNs, earliestNs = firstNs ?? null } = head ?? {};
        const place = captures.length;
        const isSmall = found && local && local.identity.size < SMALL_CAPTURE_BYTES && !compression;
        captures.push({
          index: isSmall && !indexes.has(`${local.path}.capseek`) ? IN_MEMORY : undefined,
          input,
          found,
          local,
          given,
          place,
          identity,
          head,
          failure,
          seenAt,
          compression,
          archiveId: local?.archiveId,
          firstNs,
          earliestNs,
        });
      }
    }
    this.#looks = looks;
    return captures;
  }

  async #lookAgain(file: Candidate): Promise<HeadResult> {
    const { fileId, identity, modifiedMs, path } = file.local!;
    const old = this.#looks.get(fileId);
    const holds = old && old.result !== GONE && !hasChanged(old.local!.identity, identity) &&
      Math.abs(old.seenAt - modifiedMs) >= FRESH_MS;
    return holds ? old : await this.#look(path, file);
  }

  async #look(path: string, { found, local }: Candidate): Promise<HeadResult> {
    const seenAt = Date.now();
    try {
      return { result: await readHead(path, this.#context, this.#options.whole && found), seenAt, local };
    } catch (failure) {
      if (!(failure instanceof CaptureError) || failure.code === "CLOSED") throw failure;
      return { failure, seenAt, local };
    }
  }

  /** For each address, the object that it names or all under that prefix: by name, and looked into several at once. */
  async #objectsAt(addresses: readonly Candidate[]): Promise<Map<Candidate, [File, HeadResult][]>> {
    const byAddress = new Map(addresses.map((address): [Candidate, [File, HeadResult][]] => [address, []]));
    if (addresses.length === 0) return byAddress;
    const { identityAt, listObjects, overlapping } = await import("../bucket/mod.ts");
    const { options } = this.#context;
    const listed = await overlapping(addresses, async (from, signal) => {
      const given = bucketAddressOf(from.input)!;
      const found = given.endsWith("/");
      const objects = found
        ? sortedByName(await listObjects(given, { ...options, signal }), ({ name }) => name)
        : [{ ...await identityAt(given, { ...options, signal }), name: "" }];
      return objects.map((identity) => ({ input: given + identity.name, found, given: from.given, identity, from }));
    }, options);
    const firsts = new Map(listed.flat().reverse().map((file) => [file.input, file]));
    const all = listed.flat().filter((file) =>
      firsts.get(file.input) === file || !(file.found || firsts.get(file.input)!.found)
    );
    const known = await overlapping(
      all,
      async ({ input, identity }) => await this.#options.isKnown?.(input, identity),
      options,
    );
    // A new object may be the compressed copy of a known one, which then has to be compared with it.
    const stemOf = (input: Input): string => String(input).replace(/\.(gz|zst|lz4|xz|bz2)$/i, "");
    const wanted = new Set(all.flatMap(({ input }, at) => known[at] ? [] : stemOf(input)));
    const looks = await overlapping(
      all,
      async (file) => wanted.has(stemOf(file.input)) ? await this.#look(file.input, file) : { seenAt: 0 },
      options,
    );
    all.forEach((file, at) => byAddress.get(file.from)!.push([file, looks[at]!]));
    return byAddress;
  }
}

function isBinaryCapture(name: string, bytes: Uint8Array | undefined): boolean {
  return CAPTURE_NAME.test(name) && (bytes?.includes(0) ?? false);
}
