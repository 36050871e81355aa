import { CaptureError, invalid } from "@capseek/codec";
import { EventLoopYielder, hasChanged, isSpecialFile, pathOf } from "@capseek/handlers";
import { listFiles, type LocalFile } from "@capseek/handlers/files";
import type { ReadContext } from "../context.ts";
import { type Head, type Headless, headOf } from "./head.ts";
import { Track } from "./track.ts";

/** File times are coarse, so a file this fresh can change again without its time showing it. */
const FRESH_MS = 50;

/** logrotate's `copytruncate` is given this long to empty a file after copying it. Then the copy counts by itself. */
const COPY_MS = 2000;

/** So many captures that have gone are remembered, in case they come back compressed or under another name. */
const REMEMBERED = 1000;

/** So many files are named in the warning about those that are no captures. */
const NAMED = 3;

/** A file as the last survey saw it. */
interface Entry {
  file: LocalFile;
  readonly head: Head | Headless;
  /** When it was last seen to change. */
  readonly changedAt: number;
  /** Whether it must be looked into again, even if it seems unchanged. */
  doubtful: boolean;
  member?: Member;
}

/** A capture, and what the surveys have seen of it. */
export interface Member {
  readonly track: Track;
  /** The numbers of the first and the last survey that found it. */
  readonly firstSeen: number;
  lastSeen: number;
  /** Whether no capture began later when it was last seen, so that it was probably being written. */
  wasNewest: boolean;
}

/** Where a file system has no inode numbers, all files have 0, and only their paths tell them apart. */
function idOf({ identity, path, fileId }: LocalFile): string {
  return identity.file === "0" ? path : fileId;
}

/** Whether one name is the other with an ending, as `ring0.gz` or `ring.pcap.1` is. */
function areAkin(a: string, b: string): boolean {
  return a.length > b.length ? areAkin(b, a) : b.startsWith(a) && /^[.-]/.test(b.slice(a.length));
}

/** Which captures some folders, globs and paths hold, kept up to date by surveys. */
export class Roster {
  /** By the time of their first packet. */
  members: Member[] = [];
  /** How many surveys there have been. */
  surveys = 0;
  readonly #inputs: readonly (string | URL)[];
  readonly #context: ReadContext;
  /** By file ID, so that a file that is renamed is not looked into again. */
  #entries = new Map<string, Entry>();
  /** The members, and those that have gone, by the key of their head. */
  readonly #byKey = new Map<string, Member[]>();
  readonly #gone = new Set<Member>();

  constructor(inputs: readonly (string | URL)[], context: ReadContext) {
    this.#inputs = inputs;
    this.#context = context;
  }

  get fileCount(): number {
    return this.#entries.size;
  }

  /** The capture that a path holds, or holds a copy of. */
  memberAt(path: string): Member | undefined {
    const { head, member } = [...this.#entries.values()].find(({ file }) => file.path === path) ?? {};
    return member ?? (typeof head === "object" ? this.#byKey.get(head.key)?.[0] : undefined);
  }

  /** Makes the next survey look into a member's file, whatever its times say. */
  doubt({ track }: Member): void {
    const entry = this.#entries.get(idOf(track.file));
    if (entry) entry.doubtful = true;
  }

  /** Takes out a member whose file has gone. */
  remove(member: Member): void {
    this.members.splice(this.members.indexOf(member), 1);
    this.#gone.add(member);
    if (this.#gone.size <= REMEMBERED) return;
    const oldest = this.#gone.values().next().value!;
    const { key } = oldest.track.head;
    const rest = this.#byKey.get(key)!.filter((other) => other !== oldest);
    this.#gone.delete(oldest);
    if (rest.length > 0) this.#byKey.set(key, rest);
    else this.#byKey.delete(key);
  }

  /** Lists the files, and looks into those that are new or have changed. */
  async survey(): Promise<void> {
    const listedAt = Date.now();
    const files = await this.#list();
    const eventLoop = new EventLoopYielder(this.#context.options.signal);
    const entries = new Map<string, Entry>();
    const foreign: string[] = [];
    this.surveys++;
    for (const file of files) {
      if (entries.has(idOf(file))) continue;
      const old = this.#entries.get(idOf(file));
      let entry = old;
      if (!entry || entry.doubtful || hasChanged(entry.file.identity, file.identity)) {
        await eventLoop.yieldIfDue();
        entry = await this.#examine(file, old, listedAt);
        if (entry.head === "foreign" && old?.head !== "foreign") foreign.push(file.path);
      }
      entries.set(idOf(file), entry);
      entry.file = file;
      if (entry.member) [entry.member.track.file, entry.member.lastSeen] = [file, this.surveys];
    }
    this.#entries = entries;
    await this.#placeNewcomers();
    const present = this.members.filter(({ lastSeen }) => lastSeen === this.surveys);
    for (const member of present) member.wasNewest = member === present.at(-1);
    if (foreign.length > 0) this.#warnOfForeign(foreign);
  }

  async #list(): Promise<LocalFile[]> {
    for (let attempts = 1;; attempts++) {
      try {
        const { files } = await listFiles(this.#inputs, { mayBeEmpty: true });
        return files.flatMap(({ input, local }) => {
          if (!local && isSpecialFile(pathOf(input)!)) {
            throw invalid(`Cannot follow ${pathOf(input)} among other files: it is no regular file`);
          }
          return local ? [local] : [];
        });
      } catch (error) {
        // A folder can be removed while it is being listed.
        if (attempts === 3 || !(error instanceof CaptureError && error.code === "NOT_FOUND")) throw error;
      }
    }
  }

  async #examine(file: LocalFile, old: Entry | undefined, listedAt: number): Promise<Entry> {
    const head = await headOf(file, this.#context);
    const member = typeof head === "object" && old?.member?.track.head.key === head.key ? old.member : undefined;
    const changed = !old || hasChanged(old.file.identity, file.identity);
    if (member && (changed || !member.track.head.compressed)) member.track.due = true;
    const doubtful = head === "moved" || Math.abs(listedAt - file.modifiedMs) < FRESH_MS;
    return { file, head, member, doubtful, changedAt: changed ? listedAt : old.changedAt };
  }

  /** Finds out for each file that belongs to no capture whether it replaces one, is a copy of one, or is a new one. */
  async #placeNewcomers(): Promise<void> {
    const newcomers = [...this.#entries.values()]
      .filter((entry): entry is Entry & { head: Head } => !entry.member && typeof entry.head === "object")
      // A file comes before the compressed copy that is being made of it.
      .sort((a, b) => Number(a.head.compressed) - Number(b.head.compressed));
    for (const entry of newcomers) {
      const { file, head } = entry;
      const alike = this.#byKey.get(head.key) ?? [];
      const akin = alike.filter(({ track }) => areAkin(track.file.path, file.path));
      const isMissing = ({ lastSeen }: Member): boolean => lastSeen < this.surveys;
      const mayBeCopy = head.compressed || (this.surveys > 2 && Date.now() - entry.changedAt < COPY_MS);
      if (akin.length > 0 && !akin.some(isMissing) && mayBeCopy) continue;
      entry.member = akin.find(isMissing) ?? alike.find(isMissing);
      if (entry.member) {
        entry.member.lastSeen = this.surveys;
        await entry.member.track.moveTo(file, head);
        if (this.#gone.delete(entry.member)) this.members.push(entry.member);
      } else {
        const track = new Track(file, head, this.#context);
        entry.member = { track, firstSeen: this.surveys, lastSeen: this.surveys, wasNewest: false };
        this.#byKey.set(head.key, [...alike, entry.member]);
        this.members.push(entry.member);
      }
    }
    if (newcomers.length > 0) this.members.sort((a, b) => Number(a.track.head.timeNs - b.track.head.timeNs));
  }

  #warnOfForeign(paths: readonly string[]): void {
    const more = paths.length > NAMED ? ` and ${paths.length - NAMED} more` : "";
    const what = paths.length === 1 ? "a file that is no capture" : `${paths.length} files that are no captures`;
    const message = `Passing over ${what}: ${paths.slice(0, NAMED).join(", ")}${more}`;
    this.#context.warn({ code: "NOT_A_CAPTURE", message });
  }
}
