import type { CaptureError } from "@capseek/codec";
import { bucketAddressOf, type Input, isSpecialFile, type MaybePromise, notSeekable, pathOf } from "@capseek/handlers";
import { spellingOf } from "@capseek/handlers/files";
import { namesFolder } from "@capseek/handlers/folder";
import { type FeatureName, type FeatureSpec, IN_MEMORY, SMALL_CAPTURE_BYTES, withRequired } from "@capseek/index";
import { Catalogue, describes, type Entry, hasNoted } from "@capseek/index/catalogue";
import { type CaptureFile, openFile } from "../file/capture_file.ts";
import { type Candidate, type Examiner, GONE, type LeaveOut, UNSTARTED } from "../listing/listed.ts";
import type { BucketInventory } from "../bucket/mod.ts";
import type { ReadContext } from "../reader.ts";
import { examineOpen } from "./examine_open.ts";
import {
  type Described,
  described,
  type ExaminedFile,
  type LocalOrigin,
  type Member,
  nameOf,
  type Origin,
} from "./member.ts";
import { examineAll } from "./examine_all.ts";
import type { ExamineTask, Indexing } from "./examine_task.ts";

/** What has been read is stored at least this often, so that an interrupted build resumes. */
const SAVE_EVERY_MS = 500;

/** Examines files through the catalogues of their folders and buckets, and reads only those that are new. */
export class Catalogues implements Examiner<Described> {
  /** How the next files are read. */
  indexing: Indexing = {};
  /** How many bytes have been read for the catalogue. */
  scannedBytes = 0;
  /** Set once an input has been found to be in a bucket. */
  buckets: typeof import("../bucket/mod.ts") | undefined;
  #inBuckets: BucketInventory | undefined;
  readonly #context: ReadContext;
  readonly #catalogues = new Map<string, Catalogue>();
  /** The inputs that are not local files. They stay open. */
  readonly #held = new Map<Input, { file: CaptureFile; entry?: Entry }>();
  #inUse: Catalogue | undefined;
  #saveAt = 0;

  constructor(context: ReadContext) {
    this.#context = context;
  }

  /** Where the first catalogue is stored. */
  get path(): string | undefined {
    return [...this.#catalogues.values()].find(({ path }) => path !== undefined)?.path ?? this.#inBuckets?.path;
  }

  async examine(files: readonly Candidate[], omit: LeaveOut): Promise<Described[]> {
    const { indexing } = this;
    const origins = await this.#originsOf(files);
    const objects = await this.#objectsAt(origins.filter((origin) => typeof origin === "string"), origins.length === 1);
    const locals = origins.filter((origin): origin is LocalOrigin => typeof origin !== "string" && !!origin.local);
    await this.#examineLocal(locals, { ...indexing, wanted: files.some(({ found }) => found) });
    const captures: Described[] = [];
    const add = (origin: Origin, entry: Entry | undefined): void => {
      if (!entry) omit(nameOf(origin), GONE);
      else if ("passedOver" in entry.facts) omit(nameOf(origin), entry.facts);
      else if (entry.facts.blockCount === 0 && entry.facts.stop?.code === "TORN_TAIL") omit(nameOf(origin), UNSTARTED);
      else captures.push(described({ origin, entry }));
    };
    const seen = new Set<Input>();
    for (const origin of origins) {
      if (typeof origin !== "string") {
        add(
          origin,
          origin.local ? origin.catalogue.latest(origin.local.name) : await this.#examineHeld(origin, indexing),
        );
        continue;
      }
      for (const object of objects?.get(origin) ?? []) {
        if (object.origin.expand || !seen.has(object.origin.input)) add(object.origin, object.entry);
        seen.add(object.origin.input);
      }
    }
    return captures;
  }

  noteCopy({ origin, entry }: Described, copyOf: string): void {
    if (!origin.local) return;
    const { catalogue, local: { name } } = origin;
    const digests = Object.fromEntries(
      this.#context.features.map((it) => [it.name, catalogue.digestOf(name, entry, it)]),
    );
    catalogue.note(name, { ...entry, facts: { ...entry.facts, copyOf }, digests });
    if (Date.now() > this.#saveAt) this.save();
  }

  /** Stores what has been noted. With `insist`, failing to is an error. */
  save(insist?: boolean): void {
    this.#catalogues.forEach((catalogue) => catalogue.save({ insist }));
    this.#saveAt = Date.now() + SAVE_EVERY_MS;
  }

  /** A member's digest of a feature, if it has been noted. One catalogue is open at a time. */
  digestOf({ origin, entry }: Member, feature: FeatureSpec): MaybePromise<Uint8Array | undefined> {
    if (origin.object) return origin.object.digest(feature);
    if (!origin.local) return entry.digests?.[feature.name];
    if (this.#inUse !== origin.catalogue) this.#inUse?.release();
    return (this.#inUse = origin.catalogue).digestOf(origin.local.name, entry, feature);
  }

  /**
   * The catalogue beside which the tables of these members are kept: that of the one folder which was named, or else that
   * of the first file by name. It is `undefined` unless all are local.
   */
  async ofTables(
    inputs: readonly Input[],
    members: readonly Member[],
  ): Promise<{ catalogue: Catalogue; isWholeFolder: boolean } | undefined> {
    if (members.length === 0 || members.some(({ origin }) => !origin.local)) return undefined;
    const path = inputs.length === 1 ? pathOf(inputs[0]) : undefined;
    if (path !== undefined && namesFolder(path)) {
      return { catalogue: await this.#catalogueOf(path), isWholeFolder: true };
    }
    const origins = members.map(({ origin }) => origin as LocalOrigin);
    return {
      catalogue: origins.reduce((a, b) => b.local.folder < a.local.folder ? b : a).catalogue,
      isWholeFolder: false,
    };
  }

  async close(): Promise<void> {
    this.#catalogues.forEach((catalogue) => catalogue.close());
    this.#inBuckets?.close();
    await Promise.all([...this.#held.values()].map(({ file }) => file.close()));
  }

  async #objectsAt(addresses: string[], alone: boolean): Promise<Map<string, ExaminedFile[]> | undefined> {
    if (addresses.length === 0) return undefined;
    this.buckets ??= await import("../bucket/mod.ts");
    this.#inBuckets ??= new this.buckets.BucketInventory(this.#context, (bytes) => this.scannedBytes += bytes);
    return await this.#inBuckets.take([...new Set(addresses)], this.indexing, alone);
  }

  /** An `s3://` input is given as its address. */
  async #originsOf(files: readonly Candidate[]): Promise<(Origin | string)[]> {
    const origins: (Origin | string)[] = [];
    const held = new Set<Input>();
    const byFolder = new Map<string, Catalogue>();
    for (const { input, local } of files) {
      if (local) {
        if (!byFolder.has(local.folder)) byFolder.set(local.folder, await this.#catalogueOf(local.folder));
        origins.push({ input, local, catalogue: byFolder.get(local.folder)! });
      } else if (!held.has(input)) origins.push(bucketAddressOf(input) ?? { input, file: await this.#hold(input) });
      if (!local) held.add(input);
    }
    return origins;
  }

  async #catalogueOf(folder: string): Promise<Catalogue> {
    const { options, features, warn } = this.#context;
    const key = spellingOf(folder);
    if (!this.#catalogues.has(key)) {
      this.#catalogues.set(key, await Catalogue.of(folder, { ...options, features, onWarning: warn }));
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

  async #examineHeld({ input }: Origin, { features = [], rebuild = false }: Indexing): Promise<Entry> {
    const held = this.#held.get(input)!;
    const identity = await held.file.runs.source.identity();
    if (held.entry && describes(held.entry, identity) && !rebuild && this.#hasNoted(held.entry, features)) {
      return held.entry;
    }
    const { entry, scannedBytes } = await examineOpen(held.file, { identity, features, rebuild, stored: true });
    this.scannedBytes += scannedBytes;
    return held.entry = entry;
  }

  #hasNoted(entry: Entry, names: readonly FeatureName[]): boolean {
    return this.#context.features.every((feature) => !names.includes(feature.name) || hasNoted(entry, feature));
  }

  /** Brings the catalogues up to date for these files. */
  async #examineLocal(origins: readonly LocalOrigin[], indexing: Indexing & { wanted: boolean }): Promise<void> {
    const { rebuild = false, keep, signal } = indexing;
    const context = this.#context, features = context.features.filter(({ isForObjects }) => !isForObjects);
    const asked = withRequired(context.features, indexing.features).filter((it) => features.includes(it))
      .map(({ name }) => name);
    const wanted = keep || indexing.wanted ||
      origins.reduce((sum, { local }) => sum + local.identity.size, 0) >= SMALL_CAPTURE_BYTES;
    const listed = new Map<Catalogue, Set<string>>();
    const lacking = origins.filter(({ catalogue, local }) => {
      if (!listed.has(catalogue)) listed.set(catalogue, new Set());
      listed.get(catalogue)!.add(local.name);
      const entry = catalogue.entryFor(local.name, local);
      if (!entry || rebuild) return true;
      if (!("blockCount" in entry.facts)) return false;
      return !this.#hasNoted(entry, asked) ||
        (keep === true && entry.facts.blockCount > 0 && catalogue.lacksIndex(local.name, local));
    });
    const catalogues = [...listed.keys()];
    const noted = features.filter((it) => lacking.length > 0 && catalogues.some((catalogue) => catalogue.hasNoted(it)));
    const how = { limits: context.limits, features: [...asked, ...noted.map(({ name }) => name)], rebuild };
    for (const catalogue of catalogues) {
      if (wanted) catalogue.keep();
      catalogue.prune(listed.get(catalogue)!, keep);
    }
    const tasks = new Map(lacking.map((origin): [ExamineTask, LocalOrigin] => {
      const { catalogue, local, local: { name, path, identity: { size } } } = origin;
      catalogue.note(name, undefined);
      return [{ path, size, ...catalogue.indexOf(name, local), ...how }, origin];
    }));
    this.#saveAt = Date.now() + SAVE_EVERY_MS;
    await examineAll([...tasks.keys()], { context, signal }, (task, result) => {
      const { catalogue, local } = tasks.get(task)!;
      catalogue.note(local.name, result?.entry);
      this.scannedBytes += result?.scannedBytes ?? 0;
      if (Date.now() > this.#saveAt) this.save(keep);
    });
  }
}
