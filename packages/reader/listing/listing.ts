import { CaptureError, invalid, someOf } from "@capseek/codec";
import { bucketAddressOf, type Input, pathOf } from "@capseek/handlers";
import { folderStamp, isLink, listFiles, localFileAt, NOT_LOOKED_INTO, spellingOf } from "@capseek/handlers/files";
import type { ReadContext } from "../reader.ts";
import { Copies } from "./copies.ts";
import { compressedNamesakes } from "./moved.ts";
import {
  byTime,
  type Candidate,
  type Examiner,
  GONE,
  isNotFound,
  type LeaveOut,
  type Listed,
  type Omission,
} from "./listed.ts";

/** What differs between the users of a listing. */
export interface ListingRules {
  /** A folder may be empty or missing, and nothing is said of states that pass. */
  readonly following?: boolean;
  /** A path that is named outright several times counts as often. */
  readonly repeats?: boolean;
  /** The ID of the file that is being appended to. It does not count where a folder holds it. */
  readonly targetId?: string;
}

/** A listing is no snapshot, so it is made up to this many times while files vanish under it. */
const ATTEMPTS = 4;

/** A warning names no more files than this. */
const NAMED_FILES = 3;

/** One sentence about some files that are left out. */
function sentenceOn(omitted: readonly [string, Omission][]): string {
  const named = someOf(omitted.map(([name, { passedOver }]) => `${name} (${passedOver})`), NAMED_FILES, ", and");
  return `${omitted.length} ${omitted.length === 1 ? "file is" : "files are"} passed over: ${named}`;
}

/** The files to look into again if some have gone by being compressed, whose omissions are then taken back. */
function afterCompression(files: readonly Candidate[], omitted: Map<string, Omission>): Candidate[] | undefined {
  const moved = new Set<string>();
  const next = files.flatMap((file) => {
    const namesakes = file.local && omitted.get(file.local.path) === GONE ? compressedNamesakes(file.local.path) : [];
    if (namesakes.length === 0) return file;
    for (const { path } of [file.local!, ...namesakes]) moved.add(path), omitted.delete(path);
    return namesakes.map((local) => ({ ...file, input: local.path, local }));
  });
  // A compressed file that was listed while it was half written is taken as it is now.
  const isStale = (file: Candidate): boolean => moved.has(file.local?.path!) && files.includes(file);
  return moved.size > 0 ? next.filter((file) => !isStale(file)) : undefined;
}

/** Decides for every command which files some folders, globs and names stand for, their order, and why any is left out. */
export class Listing {
  readonly name: string;
  /** How many files were found last time, captures or not. */
  fileCount = 0;
  /** Says which files were left out last time, if any were. A warning tells of each only when it is first left out. */
  leftOut: string | undefined;
  readonly #inputs: readonly Input[];
  readonly #context: ReadContext;
  readonly #rules: ListingRules;
  readonly #copies: Copies;
  #hasListed = false;
  #folders: [path: string, stamp: string][] = [];
  /** Of the captures and their copies, by the IDs of their files or archives. */
  readonly #paths = new Map<unknown, string>();
  /** What was left out last time, and has been told. */
  #told = new Set<string>();

  constructor(inputs: readonly Input[], context: ReadContext, rules: ListingRules = {}) {
    if (inputs.length === 0) throw invalid("Cannot open an empty list of inputs");
    this.#inputs = inputs;
    this.#context = context;
    this.#rules = rules;
    this.#copies = new Copies(context);
    const first = pathOf(inputs[0]) ?? bucketAddressOf(inputs[0]);
    this.name = inputs.length === 1 && first !== undefined ? first : `the ${inputs.length} inputs`;
  }

  /** Whether no file has been added to, or removed from, a folder since the last listing. */
  get foldersUnchanged(): boolean {
    return this.#folders.every(([folder, stamp]) => folderStamp(folder) === stamp);
  }

  /** Whether a file is one of the captures, or a copy of one, so that no command may overwrite it. */
  reads(fileId: unknown): boolean {
    // The inode of a file that has been deleted since is soon another's.
    const now = this.#paths.has(fileId) ? localFileAt(this.#paths.get(fileId)!) : undefined;
    return now !== undefined && (now.archiveId ?? now.fileId) === fileId;
  }

  /** The captures as they are now, in order. The first listing must find one, except in following. */
  async take<Capture extends Listed>(examiner: Examiner<Capture>): Promise<Capture[]> {
    for (let attempts = 1;; attempts++) {
      const omitted = new Map<string, Omission>();
      const omit: LeaveOut = (name, why) => void omitted.set(name, why);
      let captures: Capture[];
      try {
        let files: Candidate[] | undefined = await this.#expand(omit);
        do captures = await this.#capturesAmong(files, examiner, omit); while (
          (files = afterCompression(files, omitted))
        );
      } catch (error) {
        // A folder can be removed while it is being listed.
        if (attempts < ATTEMPTS && this.#rules.following && isNotFound(error)) continue;
        throw error;
      }
      if (attempts < ATTEMPTS && [...omitted.values()].includes(GONE)) continue;
      this.#warnOf(omitted);
      this.#hasListed ||= captures.length > 0;
      if (this.#hasListed || this.#rules.following) return captures.sort(byTime);
      throw new CaptureError("NOT_A_CAPTURE", `Cannot find a capture in ${this.name}`);
    }
  }

  async #capturesAmong<Capture extends Listed>(
    files: Candidate[],
    examiner: Examiner<Capture>,
    omit: LeaveOut,
  ): Promise<Capture[]> {
    // The target is looked into like a file that is named, since the folder may hold a copy of it.
    const target = files.find(({ found, local }) => found && local!.fileId === this.#rules.targetId);
    const examined = await examiner.examine(files.map((it) => it === target ? { ...it, found: false } : it), omit);
    const held = new Set(examined.map(({ input }) => input));
    this.#paths.clear();
    for (const { input, local } of files) {
      if (local && held.has(input) && input !== target?.input) {
        this.#paths.set(local.archiveId ?? local.fileId, local.path);
      }
    }
    const captures = await this.#copies.without(examined, examiner, omit);
    if (target) omit(target.local!.path, { passedOver: "it is the target", code: "NOT_COPIED" });
    return captures.filter(({ input }) => input !== target?.input);
  }

  /** Each file once, under the first of its names that is no link. */
  async #expand(omit: LeaveOut): Promise<Candidate[]> {
    const { following, repeats } = this.#rules;
    const onDamage = this.#context.options.allowDamage ? this.#context.warn : undefined;
    const listed = await listFiles(this.#inputs, {
      mayBeEmpty: this.#hasListed || following,
      onDamage,
      onVersions: this.#context.warn,
    });
    this.#folders = listed.folders;
    for (const path of listed.others) omit(path, { passedOver: NOT_LOOKED_INTO, passing: true });
    for (const [path, passedOver] of listed.unreadable) omit(path, { passedOver });
    const chosen = new Map<string, Candidate>();
    const files = listed.files.filter((file) => {
      if (!file.local) return true;
      const { fileId, path } = file.local;
      const twin = chosen.get(fileId);
      if (
        !twin || (twin.found && !file.found && fileId === this.#rules.targetId) ||
        (isLink(twin.local!.path) && !isLink(path))
      ) chosen.set(fileId, file);
      return true;
    });
    this.fileCount = chosen.size;
    return files.filter((file) => {
      const twin = file.local && chosen.get(file.local.fileId)!;
      if (!twin || twin === file) return true;
      if (spellingOf(twin.local!.path) === spellingOf(file.local!.path)) return repeats && !file.found && !twin.found;
      omit(file.local!.path, { passedOver: `it is ${twin.local!.path} under another name`, passing: true });
    });
  }

  #warnOf(omitted: ReadonlyMap<string, Omission>): void {
    const all = [...omitted].filter(([, { passedOver, passing }]) => passedOver && !(passing && this.#rules.following));
    const news = all.filter(([name]) => !this.#told.has(name));
    this.#told = new Set(all.map(([name]) => name));
    this.leftOut = all.length > 0 ? sentenceOn(all) : undefined;
    if (news.length === 0) return;
    const code = news.find(([, { code }]) => code)?.[1].code ?? "NOT_A_CAPTURE";
    this.#context.warn({ code, message: sentenceOn(news) });
  }
}
