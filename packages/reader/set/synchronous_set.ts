import { Chunk, frameRun, type Position, Run, RUN_BYTES, START } from "@capseek/codec";
import { allocate, readPieces, Spool } from "@capseek/handlers";
import { openLocalFile } from "@capseek/handlers/files";
import { describes } from "@capseek/index/catalogue";
import type { CaptureFile } from "../file/capture_file.ts";
import { type Descriptions, descriptionsIn, summarizeSection } from "../file/summarize.ts";
import type { Bounds, Counts, Request } from "../plan/plan.ts";
import type { Reader, SynchronousReader } from "../reader.ts";
import type { SectionSummary } from "../summary.ts";
import { countsOf, type Member, positionOf } from "./member.ts";
import { placedRun } from "./member_runs.ts";
import { type Lease, MemberGone } from "./open_members.ts";
import { routeThrough } from "./set_plan.ts";
import { descriptionsOf, placedSummary } from "./set_summary.ts";

/** Something has to be fetched before a member can be read without waiting. */
class NotFetched extends Error {
  readonly fetch: () => Promise<void>;

  constructor(fetch: () => Promise<void>) {
    super("A file has not been fetched");
    this.fetch = fetch;
  }
}

/** What a view needs of its set. */
export interface SetAccess {
  readonly members: readonly Member[];
  lease(member: Member): Promise<Lease>;
  /** Warns that a member is left out. */
  warnGone(member: Member): void;
}

/**
 * Gives a set's runs without waiting. Plain local files are scanned. The content of others is first copied to a spool
 * by `recover`, twice as many files each time, so that the retries add up to no more than the work itself.
 */
export class SynchronousSet implements SynchronousReader {
  readonly reader: Reader;
  readonly #set: SetAccess;
  readonly #signal: AbortSignal | undefined;
  /** Where in the spool each copied member starts; `undefined` for one that is gone. */
  readonly #copied = new Map<Member, number | undefined>();
  /** The local members that have changed, and have proved only to have grown. */
  readonly #grown = new Set<Member>();
  /** Where the runs of the member that was read last begin, so that reading on need not start over. */
  #known: { member: Member; starts: Position[] } | undefined;
  #described: { member: Member; descriptions: Descriptions } | undefined;
  readonly #fetchedDescriptions = new Map<Member, Descriptions>();
  #spool: Spool | undefined;
  #spooled = 0;
  #nextFetch = 1;

  constructor(set: SetAccess & Reader, signal: AbortSignal | undefined) {
    this.reader = this.#set = set;
    this.#signal = signal;
  }

  counts(): Counts {
    return countsOf(this.#set.members);
  }

  *runs(request: Request): Generator<{ run: Run; bounds: Bounds }, void> {
    const { bounds, shares, damage } = routeThrough(this.#set.members, request);
    for (const [at, { member, request: { blocks, packets } }] of shares.entries()) {
      const bytes = this.#bytesOf(member, () => shares.slice(at).map((share) => share.member));
      if (!bytes) continue;
      try {
        const isBefore = (end: Position): boolean => end.block <= blocks.from || end.packet < (packets?.from ?? 0);
        for (const run of this.#scan(member, bytes, isBefore)) {
          if (!isBefore(run.end)) yield { run: placedRun(member, run)!, bounds };
          if (run.end.block > blocks.to || run.end.packet > (packets?.to ?? Infinity)) break;
        }
      } finally {
        bytes.close();
      }
    }
    if (damage) throw damage;
  }

  section(number: number, maxListed: number, firstId?: number): SectionSummary {
    const member = this.#set.members[positionOf(this.#set.members, "sectionCount", number)]!;
    if (this.#described?.member !== member) {
      const descriptions = this.#fetchedDescriptions.get(member) ?? descriptionsOf(member);
      if (!descriptions) throw new NotFetched(() => this.#describeAll());
      this.#described = { member, descriptions };
    }
    const own = summarizeSection(this.#described.descriptions, number - member.place.sections, maxListed, firstId);
    return placedSummary(member, own);
  }

  reportEnd(): void {
    const { damage } = routeThrough(this.#set.members, {});
    if (damage) throw damage;
  }

  async recover(error: unknown): Promise<void> {
    if (!(error instanceof NotFetched)) throw error;
    await error.fetch();
  }

  close(): void {
    this.#spool?.file.close();
  }

  /** A member's content; `undefined` if it is gone. `ahead` lists it and those that are wanted after it. */
  #bytesOf(member: Member, ahead: () => Member[]): Bytes | undefined {
    const { origin: { local }, facts, entry } = member;
    if (this.#copied.has(member)) {
      const start = this.#copied.get(member);
      if (start === undefined) return undefined;
      return { read: (buffer, offset) => this.#spool!.file.read(buffer, start + offset), close() {} };
    }
    if (!local || facts.compression) throw new NotFetched(() => this.#copy(ahead()));
    const source = openLocalFile(local);
    if (source && (this.#grown.has(member) || describes(entry, source.identity()))) return source;
    source?.close();
    throw new NotFetched(async () => void await this.#withFile(member, () => this.#grown.add(member)));
  }

  *#scan(member: Member, bytes: Bytes, isBefore: (position: Position) => boolean): Generator<Run, void> {
    const { context } = this.reader;
    const { length } = member.facts;
    const { starts } = this.#known = this.#known?.member === member ? this.#known : { member, starts: [START] };
    let position = starts.findLast(isBefore) ?? START;
    let buffer: Uint8Array = new Uint8Array(0);
    for (let chunk = new Chunk(buffer, position.offset, false); position.offset < length;) {
      context.check(this.#signal);
      const found = frameRun(chunk, position, context.limits);
      if (found instanceof Run) {
        position = found.end;
        if (position.offset > starts.at(-1)!.offset) starts.push(position);
        yield found;
        continue;
      }
      if (found.kind !== "short" || chunk.last) throw new MemberGone(member);
      const size = Math.min(Math.max(found.length, RUN_BYTES), length - position.offset);
      if (buffer.length < size) buffer = allocate(size);
      const count = bytes.read(buffer.subarray(0, size), position.offset);
      chunk = new Chunk(buffer.subarray(0, count), position.offset, count < size || position.offset + count === length);
    }
  }

  async #copy(ahead: Member[]): Promise<void> {
    const lacking = ahead.filter((it) => (!it.origin.local || it.facts.compression) && !this.#copied.has(it));
    for (const member of lacking.slice(0, this.#nextFetch *= 2)) {
      await this.#withFile(member, async ({ runs: { source } }) => {
        const start = this.#spooled;
        for await (const piece of readPieces(source, 0, member.facts.length)) {
          this.reader.context.check(this.#signal);
          (this.#spool ??= new Spool()).write(piece, this.#spooled);
          this.#spooled += piece.length;
        }
        this.#copied.set(member, start);
      });
    }
  }

  async #describeAll(): Promise<void> {
    for (const member of this.#set.members.filter((it) => !descriptionsOf(it))) {
      await using lease = await this.#set.lease(member);
      const { sectionCount, interfaceCount } = member.facts;
      await lease.file.index.ask((lookup) => {
        const sections = Array.from({ length: sectionCount }, (_, at) => lookup.sectionRow(at + 1));
        const last = sections.at(-1);
        const length = last ? last.firstInterface + last.interfaceCount - 1 : interfaceCount;
        const interfaces = Array.from({ length }, (_, at) => lookup.interfaceRow(at + 1));
        this.#fetchedDescriptions.set(member, descriptionsIn({ sections, interfaces }));
      }, { action: "run SQL", signal: this.#signal });
    }
  }

  async #withFile(member: Member, work: (file: CaptureFile) => unknown): Promise<void> {
    try {
      await using lease = await this.#set.lease(member);
      await work(lease.file);
    } catch (error) {
      if (!(error instanceof MemberGone)) throw error;
      this.#set.warnGone(member);
      this.#copied.set(member, undefined);
    }
  }
}

interface Bytes {
  read(buffer: Uint8Array, offset: number): number;
  close(): void;
}
