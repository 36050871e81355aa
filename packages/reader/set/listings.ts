import { bucketAddressOf, type Input, Queue } from "@capseek/handlers";
import { localFileAt } from "@capseek/handlers/files";
import { withRequired } from "@capseek/index";
import { describes } from "@capseek/index/catalogue";
import { Listing } from "../listing/listing.ts";
import type { ReadContext } from "../reader.ts";
import { Catalogues } from "./catalogues.ts";
import { type Member, numbered } from "./member.ts";
import { OpenMembers } from "./open_members.ts";
import type { Indexing } from "./examine_task.ts";

/** Up to so many files are all looked at again for each query. */
const FEW_FILES = 256;

/** More are looked at this often, or as soon as a folder or the latest file has changed. */
const RELIST_MS = 1000;

/** A listing of a bucket costs requests, so one serves for this many times as long as it took, up to a limit. */
const RELIST_FACTOR = 4;
const LONGEST_RELIST_MS = 60_000;

/** What all listings of one open set share, and when it is time for the next. */
export class Listings {
  readonly listing: Listing;
  readonly catalogues: Catalogues;
  readonly opened: OpenMembers;
  /** Of the latest listing. Placeholders in it are replaced by their members as those are needed. */
  members: Member[] = [];
  /** The context of whoever opened the set. */
  readonly #context: ReadContext;
  readonly #inputs: readonly Input[];
  readonly #isAllInBuckets: boolean;
  readonly #turns = new Queue();
  #count = 0;
  #latest: { at: number; tookMs: number; indexing: Indexing } = { at: 0, tookMs: 0, indexing: {} };

  constructor(inputs: readonly Input[], context: ReadContext) {
    this.listing = new Listing(inputs, context);
    this.catalogues = new Catalogues(context);
    this.#isAllInBuckets = inputs.every((input) => bucketAddressOf(input) !== undefined);
    this.opened = new OpenMembers(context);
    this.#context = context;
    this.#inputs = inputs;
  }

  /** Whether the latest listing still serves a query. */
  get isRecent(): boolean {
    const { members, listing } = this;
    const ageMs = Math.abs(Date.now() - this.#latest.at);
    if (this.#isAllInBuckets) {
      return ageMs < Math.max(RELIST_MS, Math.min(LONGEST_RELIST_MS, RELIST_FACTOR * this.#latest.tookMs));
    }
    return members.length > FEW_FILES && ageMs < RELIST_MS && listing.foldersUnchanged &&
      members.slice(-2).every(isUntouched);
  }

  /** Whether the files have just been indexed in this way, so that listing them again would only cost requests or memory. */
  hasJustIndexed({ rebuild, features = [] }: Indexing): boolean {
    const { keep = false, features: asked } = this.#latest.indexing;
    const noted = withRequired(this.#context.features, asked).map(({ name }) => name);
    // Storing the catalogue has changed the folder, so local files are judged by the listing's age alone.
    const isRecent = this.#isAllInBuckets
      ? this.isRecent
      : this.members.length > FEW_FILES && Math.abs(Date.now() - this.#latest.at) < RELIST_MS && this.#count === 1;
    return isRecent && !rebuild && keep && features.every((name) => noted.includes(name));
  }

  /** Lists the files. `members` stays the same array if nothing has changed. `user` may have a signal of its own. */
  list(indexing: Indexing, user?: ReadContext): Promise<void> {
    return this.#turns.run(async () => {
      user?.check(indexing.signal);
      const begun = Date.now();
      const { listing, catalogues } = this;
      catalogues.indexing = indexing;
      const members = numbered(
        await listing.take(catalogues).catch((error) => (catalogues.save(), Promise.reject(error))),
      );
      catalogues.save(indexing.keep);
      if (indexing.rebuild) await (await this.placeOfTables(members))?.catalogue.clearTables();
      const isSame = (member: Member, at: number): boolean => member.entry === this.members[at]!.entry;
      if (members.length !== this.members.length || !members.every(isSame)) this.members = members;
      this.#count++;
      this.#latest = { at: Date.now(), tookMs: Date.now() - begun, indexing };
    });
  }

  placeOfTables(members: readonly Member[]): ReturnType<Catalogues["ofTables"]> {
    return this.catalogues.ofTables(this.#inputs, members);
  }

  async close(): Promise<void> {
    if (this.#context.closed) return;
    this.#context.close(this.listing.name);
    await this.#turns.run(async () => {
      await this.opened.close();
      await this.catalogues.close();
      this.#context.codec.release();
    });
  }
}

function isUntouched({ origin: { local }, entry }: Member): boolean {
  const now = local && localFileAt(local.path);
  return !local || (now !== undefined && describes(entry, now.identity));
}
