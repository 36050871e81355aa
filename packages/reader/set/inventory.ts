import type { CaptureError } from "@capseek/codec";
import { bucketAddressOf, type Input, isSpecialFile, type MaybePromise, notSeekable, pathOf } from "@capseek/handlers";
import { folderStamp, listFiles, type Listing, NOT_LOOKED_INTO, spellingOf } from "@capseek/handlers/files";
import { IN_MEMORY, SMALL_CAPTURE_BYTES } from "@capseek/index";
import { Catalogue, describes, type Entry, type Facts } from "@capseek/index/catalogue";
import type { ReadContext } from "../context.ts";
import type { CaptureFile } from "../file/capture_file.ts";
import { openFile } from "../open_capture.ts";
import { type Buckets, loadBuckets } from "./buckets.ts";
import { arrange, type LocalOrigin, type Member, nameOf, type Origin, type Sighting } from "./member.ts";
import { surveyOpen, type SurveyTask } from "./survey.ts";
import { surveyAll } from "./survey_all.ts";

/** How a set's files are read for the catalogue. */
export interface Indexing {
  /** Note their hosts and ports too. */
  readonly flows?: boolean;
  readonly rebuild?: boolean;
  /** Store the catalogue however small the files are, or fail. */
  readonly keep?: boolean;
  /** Store the catalogue and the indexes of objects in their bucket. Nothing else writes to one. */
  readonly publish?: boolean;
  readonly signal?: AbortSignal;
}

/** What has been read is stored at least this often, so that an interrupted build resumes. */
const SAVE_EVERY_MS = 500;

/** So many of the files that are passed over are named. */
const NAMED_FILES = 3;

/** Finds out which captures some folders, globs and files stand for just now, reading only what is new. */
export class Inventory {
  readonly name: string;
  /** How many bytes have been read for the catalogue. */
  scannedBytes = 0;
  /** Set once an input has been found to be in a bucket. */
  buckets: Buckets | undefined;
  #inBuckets: InstanceType<Buckets["BucketInventory"]> | undefined;
  readonly #inputs: readonly Input[];
  readonly #context: ReadContext;
  readonly #catalogues = new Map<string, Catalogue>();
  /** The inputs that are not local files. They stay open. */
  readonly #held = new Map<Input, { file: CaptureFile; entry?: Entry }>();
  #inUse: Catalogue | undefined;
  /** The folders at the last listing, with when each was last changed. */
  #folders: [string, string][] = [];

  constructor(inputs: readonly Input[], context: ReadContext) {
    this.#inputs = inputs;
    this.#context = context;
    const first = pathOf(inputs[0]) ?? bucketAddressOf(inputs[0]);
    this.name = inputs.length === 1 && first !== undefined ? first : `the ${inputs.length} inputs`;
  }

  /** Where the first catalogue is stored. */
  get path(): string | undefined {
    return [...this.#catalogues.values()].find(({ path }) => path !== undefined)?.path ?? this.#inBuckets?.path;
  }

  get isAllInBuckets(): boolean {
    return this.#inputs.every((input) => bucketAddressOf(input) !== undefined);
  }

  /** Whether no file has been added to, or removed from, a folder since the last listing. */
  get foldersUnchanged(): boolean {
    return this.#folders.every(([folder, stamp]) => folderStamp(folder) === stamp);
  }

  /** The captures as they are now. */
  async take(indexing: Indexing): Promise<Member[]> {
    const listing = await listFiles(this.#inputs, { mayBeEmpty: this.#catalogues.size > 0 });
    this.#folders = listing.folders;
    const passedOver = listing.others.map((path): [string, string] => [path, NOT_LOOKED_INTO]);
    const origins = await this.#originsOf(listing, passedOver);
    const objects = await this.#objectsAt(origins.filter((origin) => typeof origin === "string"), indexing);
    const locals = origins.filter((origin): origin is LocalOrigin => typeof origin !== "string" && !!origin.local);
    await this.#survey(locals, { ...indexing, wanted: listing.files.some(({ found }) => found) });
    const found: (Sighting & { facts: Facts })[] = [];
    const add = (origin: Origin, entry: Entry | undefined): void => {
      if (!entry) return;
      if (!("passedOver" in entry.facts)) found.push({ origin, entry, facts: entry.facts });
      else if (entry.facts.passedOver !== null) passedOver.push([nameOf(origin), entry.facts.passedOver]);
    };
    const seen = new Set<Input>();
    for (const origin of origins) {
      if (typeof origin !== "string") {
        add(origin, origin.local ? origin.catalogue.latest(origin.name) : await this.#surveyHeld(origin, indexing));
        continue;
      }
      for (const { origin: own, entry } of objects?.get(origin) ?? []) {
        if (own.unfold || !seen.has(own.input)) add(own, entry);
        seen.add(own.input);
      }
    }
    this.#warnOf(passedOver);
    return arrange(found);
  }

  /** A member's hosts and ports, if they have been noted. One catalogue is open at a time. */
  digestOf({ origin, entry }: Member): MaybePromise<Uint8Array | undefined> {
    if (origin.object) return origin.object.digest();
    if (!origin.local) return entry.digest;
    if (this.#inUse !== origin.catalogue) this.#inUse?.release();
    return (this.#inUse = origin.catalogue).digestOf(origin.name, entry);
  }

  async close(): Promise<void> {
    this.#inUse?.release();
    this.#inBuckets?.close();
    await Promise.all([...this.#held.values()].map(({ file }) => file.close()));
  }

  async #objectsAt(addresses: string[], indexing: Indexing): Promise<Map<string, Sighting[]> | undefined> {
    if (addresses.length === 0) return undefined;
    this.buckets ??= await loadBuckets();
    this.#inBuckets ??= new this.buckets.BucketInventory(this.#context, (bytes) => this.scannedBytes += bytes);
    return await this.#inBuckets.take([...new Set(addresses)], indexing, this.#inputs.length === 1);
  }

  /** An `s3://` input is given as its address. */
  async #originsOf({ files }: Listing, passedOver: [string, string][]): Promise<(Origin | string)[]> {
    const origins: (Origin | string)[] = [];
    const seen = new Map<unknown, string>();
    const byFolder = new Map<string, Catalogue>();
    for (const { input, local } of files) {
      const address = local ? undefined : bucketAddressOf(input);
      if (address) {
        origins.push(address);
        continue;
      }
      if (!local) {
        const file = await this.#hold(input);
        if (!seen.has(file)) origins.push({ input, file });
        seen.set(file, file.name);
        continue;
      }
      // Where a file system has no inode numbers, all files have 0.
      const id = local.identity.file === "0" ? spellingOf(local.path) : local.fileId;
      const twin = seen.get(id);
      if (twin !== undefined) {
        if (spellingOf(twin) !== spellingOf(local.path)) {
          passedOver.push([local.path, `it is ${twin} under another name`]);
        }
        continue;
      }
      seen.set(id, local.path);
      const { folder, name } = local;
      if (!byFolder.has(folder)) byFolder.set(folder, await this.#catalogueOf(folder));
      origins.push({ input, local, catalogue: byFolder.get(folder)!, name });
    }
    return origins;
  }

  async #catalogueOf(folder: string): Promise<Catalogue> {
    const { options, warn } = this.#context;
    const key = spellingOf(folder);
    if (!this.#catalogues.has(key)) {
      this.#catalogues.set(key, await Catalogue.of(folder, { ...options, onWarning: warn }));
    }
    return this.#catalogues.get(key)!;
  }

  async #hold(input: Input): Promise<CaptureFile> {
    const known = this.#held.get(input);
    if (known) return known.file;
    const { options, extensions, warn } = this.#context;
    const path = pathOf(input);
    const refusal = (name: string): CaptureError => notSeekable(name, "order it among other files");
    // Opening a named pipe would wait for its writer.
    if (path !== undefined && isSpecialFile(path)) throw refusal(path);
    const index = options.index === IN_MEMORY ? IN_MEMORY : undefined;
    const file = await openFile(input, { ...options, index, plugins: [], onWarning: warn, named: true }, extensions);
    this.#held.set(input, { file });
    if (!file.seekable) throw refusal(file.name);
    return file;
  }

  async #surveyHeld({ input }: Origin, { flows = false, rebuild = false }: Indexing): Promise<Entry> {
    const held = this.#held.get(input)!;
    const identity = await held.file.runs.source.identity();
    if (held.entry && describes(held.entry, identity) && !rebuild && (!flows || held.entry.hasDigest)) {
      return held.entry;
    }
    const { entry, scannedBytes } = await surveyOpen(held.file, { identity, flows, rebuild, stored: true });
    this.scannedBytes += scannedBytes;
    return held.entry = entry;
  }

  /** Brings the catalogues up to date for these files. */
  async #survey(origins: readonly LocalOrigin[], indexing: Indexing & { wanted: boolean }): Promise<void> {
    const { rebuild = false, keep, signal } = indexing;
    const context = this.#context;
    const wanted = keep || indexing.wanted ||
      origins.reduce((sum, { local }) => sum + local.identity.size, 0) >= SMALL_CAPTURE_BYTES;
    const listed = new Map<Catalogue, Set<string>>();
    const lacking = origins.filter(({ catalogue, name, local }) => {
      if (!listed.has(catalogue)) listed.set(catalogue, new Set());
      listed.get(catalogue)!.add(name);
      const entry = catalogue.entryFor(name, local);
      return !entry || rebuild || (indexing.flows && !entry.hasDigest && "blockCount" in entry.facts);
    });
    const catalogues = [...listed.keys()];
    const flows = lacking.length > 0 && (indexing.flows || catalogues.some(({ hasDigests }) => hasDigests));
    for (const catalogue of catalogues) {
      if (wanted) catalogue.keep();
      catalogue.prune(listed.get(catalogue)!);
    }
    const tasks = new Map(lacking.map((origin): [SurveyTask, LocalOrigin] => {
      const { catalogue, name, local } = origin;
      catalogue.note(name, undefined);
      const { path, identity: { size } } = local;
      return [{ path, size, ...catalogue.indexOf(name, local), limits: context.limits, flows, rebuild }, origin];
    }));
    const save = (insist?: boolean): void => catalogues.forEach((catalogue) => catalogue.save({ insist }));
    let due = Date.now() + SAVE_EVERY_MS;
    try {
      await surveyAll([...tasks.keys()], { context, signal }, (task, result) => {
        const { catalogue, name } = tasks.get(task)!;
        catalogue.note(name, result?.entry);
        this.scannedBytes += result?.scannedBytes ?? 0;
        if (Date.now() < due) return;
        save(keep);
        due = Date.now() + SAVE_EVERY_MS;
      });
    } catch (error) {
      save();
      throw error;
    }
    save(keep);
  }

  #warnOf(passedOver: readonly [string, string][]): void {
    const count = passedOver.length;
    if (count === 0) return;
    const named = passedOver.slice(0, NAMED_FILES).map(([path, reason]) => `${path} (${reason})`).join(", ");
    const more = count > NAMED_FILES ? `, and ${count - NAMED_FILES} more` : "";
    const message = `${count} ${count === 1 ? "file is" : "files are"} passed over: ${named}${more}`;
    this.#context.warn({ code: "NOT_A_CAPTURE", message });
  }
}
