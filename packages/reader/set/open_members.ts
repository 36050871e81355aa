import { CaptureError } from "@capseek/codec";
import { hasChanged, type Identity, type MaybePromise, openSource, type Source, storedBytes } from "@capseek/handlers";
import { type LocalFile, localFileAt } from "@capseek/handlers/files";
import { type FeatureSpec, IN_MEMORY } from "@capseek/index";
import { describes, sampleOf } from "@capseek/index/catalogue";
import { type CaptureFile, openFile } from "../file/capture_file.ts";
import { findMoved } from "../listing/moved.ts";
import type { ReadContext } from "../reader.ts";
import { type LocalOrigin, type Member, MemberGone } from "./member.ts";

/** So many files stay open after their use, each with a descriptor and perhaps one more for its index. */
const IDLE_FILES = 4;

/** A member's file, which stays open until this is disposed of. */
export interface Lease extends AsyncDisposable {
  readonly file: CaptureFile;
  /** Whether it has a stored index. If not, it is quicker scanned than indexed. */
  readonly indexed: boolean;
}

interface Opened {
  /** What the file was when it was listed. */
  readonly identity: Identity;
  readonly ready: Promise<Omit<Lease, typeof Symbol.asyncDispose>>;
  users: number;
}

/** Opens the files of a set when they are needed, and only a few at a time. */
export class OpenMembers {
  readonly #context: ReadContext;
  /** Least recently used first. A Map's outgrown tables would keep every closed file alive until a full collection. */
  readonly #opened: Opened[] = [];
  /** Where the files are that have been compressed or renamed since. */
  readonly #moved = new WeakMap<Identity, LocalFile>();

  constructor(context: ReadContext) {
    this.#context = context;
  }

  /** Throws `MemberGone` unless the file, or one that it has moved to, still begins with all that its entry describes. */
  async lease(member: Member): Promise<Lease> {
    try {
      return await this.#lease(member);
    } catch (error) {
      const { origin: { local }, entry: { identity } } = member;
      const moved = error instanceof MemberGone && local && await findMoved(local, (file) => holds(file, member));
      if (!moved) throw error;
      this.#moved.set(identity, moved);
      await this.#close(identity);
      return await this.#lease(member);
    }
  }

  async #lease(member: Member): Promise<Lease> {
    this.#context.check();
    const { origin, entry: { identity } } = member;
    if (origin.file) return { file: origin.file, indexed: true, [Symbol.asyncDispose]: () => Promise.resolve() };
    const opened = this.#take(identity) ?? { identity, ready: this.#open(member), users: 0 };
    this.#opened.push(opened);
    opened.users++;
    const release = async (): Promise<void> => {
      opened.users--;
      const idle = this.#opened.filter(({ users }) => users === 0);
      await Promise.all(idle.slice(0, -IDLE_FILES).map(({ identity }) => this.#close(identity)));
    };
    try {
      const { file, indexed } = await opened.ready;
      const { source } = file.runs;
      const moved = this.#moved.get(identity);
      if (moved ? source.fileId !== moved.fileId : !await isIntact(member, source)) throw new MemberGone(member);
      return { file, indexed, [Symbol.asyncDispose]: release };
    } catch (error) {
      if (--opened.users === 0) await this.#close(identity);
      throw error;
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#opened].map(({ identity }) => this.#close(identity)));
  }

  #take(identity: Identity): Opened | undefined {
    const at = this.#opened.findIndex((opened) => opened.identity === identity);
    return at < 0 ? undefined : this.#opened.splice(at, 1)[0];
  }

  async #close(identity: Identity): Promise<void> {
    await (await this.#take(identity)?.ready.catch(() => undefined))?.file.close();
  }

  async #open(member: Member): Opened["ready"] {
    const { origin } = member;
    if (origin.object) {
      return await (await import("../bucket/object_file.ts")).openObjectMember(member, origin, this.#context);
    }
    const moved = this.#moved.get(member.entry.identity);
    const local = moved ?? origin.local!;
    const { options: { signal }, limits, extensions, warn } = this.#context;
    const where = moved ? { index: IN_MEMORY } : (origin as LocalOrigin).catalogue.indexOf(local.name, local);
    try {
      const file = await openFile(local.path, { ...where, limits, signal, onWarning: warn, named: true }, extensions);
      return { file, indexed: where.index !== IN_MEMORY };
    } catch (error) {
      const now = localFileAt(local.path);
      throw error instanceof CaptureError && !(now && describes(member.entry, now.identity))
        ? new MemberGone(member)
        : error;
    }
  }
}

/** Whether a file is what its member was, or that with more after it. */
async function isIntact({ entry: { identity }, facts }: Member, source: Source): Promise<boolean> {
  const now = await source.identity();
  if (now.file !== identity.file || now.size < identity.size) return false;
  return !hasChanged(identity, now) || await sampleOf(storedBytes(source), identity.size) === facts.sample;
}

/** Whether another file has the bytes that a member had, as they are or compressed. */
async function holds({ path }: LocalFile, { entry: { identity }, facts }: Member): Promise<boolean> {
  const source = await openSource(path);
  try {
    return await sampleOf(facts.compression ? storedBytes(source) : source, identity.size) === facts.sample;
  } finally {
    await source.close();
  }
}

/** A set of files, as the code that reads its members sees it. */
export interface SetAccess {
  readonly members: readonly Member[];
  readonly context: ReadContext;
  lease(member: Member): Promise<Lease>;
  /** `undefined`, without a warning, if the member's file has gone. */
  leaseIfThere(member: Member): Promise<Lease | undefined>;
  digestOf(member: Member, feature: FeatureSpec): MaybePromise<Uint8Array | undefined>;
}
