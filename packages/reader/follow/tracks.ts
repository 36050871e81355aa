import { invalid } from "@capseek/codec";
import { hasChanged, isSpecialFile, pathOf } from "@capseek/handlers";
import { Heads, type ListedCapture } from "../listing/heads.ts";
import { Listing } from "../listing/listing.ts";
import type { ReadContext } from "../reader.ts";
import { Track } from "./track.ts";

/** logrotate's `copytruncate` is given this long to empty a file after copying it. Then the copy counts by itself. */
const COPY_MS = 2000;

/** So many captures that have gone are remembered, in case they come back compressed or under another name. */
const REMEMBERED = 1000;

/** A capture, and what the polls have seen of it. */
export interface Member {
  readonly track: Track;
  /** The numbers of the first and the last poll that found it. */
  readonly firstSeen: number;
  lastSeen: number;
  /** Whether no capture began later when it was last seen, so that it was probably being written. */
  wasNewest: boolean;
}

/** Whether one name is the other with an ending, as `ring0.gz` or `ring.pcap.1` is. */
function areAkin(a: string, b: string): boolean {
  return a.length > b.length ? areAkin(b, a) : b.startsWith(a) && /^[.-]/.test(b.slice(a.length));
}

/** A track for each capture that some folders, globs and paths hold, kept up to date by polls. */
export class Tracks {
  /** By the time of their first packet. */
  members: Member[] = [];
  /** How many polls there have been. */
  polls = 0;
  readonly listing: Listing;
  readonly #heads: Heads;
  readonly #context: ReadContext;
  /** The members that the last poll found, by the IDs of their files. */
  #byFile = new Map<string, Member>();
  /** The members, and those that have gone, by the key of their head. */
  readonly #byKey = new Map<string, Member[]>();
  readonly #gone = new Set<Member>();

  constructor(inputs: readonly (string | URL)[], context: ReadContext) {
    this.listing = new Listing(inputs, context, { following: true });
    this.#heads = new Heads(context, { following: true });
    this.#context = context;
  }

  /** Makes the next poll look into a member's file, whatever its times say. */
  recheck({ track }: Member): void {
    this.#heads.forget(track.file);
  }

  /** Takes out a member whose file has gone. */
  remove(member: Member): void {
    this.members.splice(this.members.indexOf(member), 1);
    this.#gone.add(member);
    if (this.#gone.size <= REMEMBERED) return;
    const oldest = this.#gone.values().next().value!;
    const { key } = oldest.track.head;
    const rest = this.#byKey.get(key!)!.filter((other) => other !== oldest);
    this.#gone.delete(oldest);
    if (rest.length > 0) this.#byKey.set(key!, rest);
    else this.#byKey.delete(key!);
  }

  /** Lists the files, and finds out which track each belongs to. */
  async poll(): Promise<void> {
    const captures = await this.listing.take(this.#heads);
    const known = this.#byFile;
    const newcomers: ListedCapture[] = [];
    this.#byFile = new Map();
    this.polls++;
    for (const capture of captures) {
      const { input, local, head, failure } = capture;
      if (failure) throw failure;
      if (!local && isSpecialFile(pathOf(input)!)) {
        throw invalid(`Cannot follow ${pathOf(input)} among other files: it is no regular file`);
      }
      head?.reportDamage?.();
      if (!local || !head?.key) continue;
      const member = known.get(local.fileId);
      if (!member || member.track.head.key !== head.key) {
        newcomers.push(capture);
        continue;
      }
      const { track } = member;
      track.due ||= hasChanged(track.file.identity, local.identity) || (head !== track.head && !head.compression);
      [track.file, track.head, member.lastSeen] = [local, head, this.polls];
      this.#byFile.set(local.fileId, member);
    }
    for (const capture of newcomers) await this.#place(capture);
    if (newcomers.length > 0) this.members.sort((a, b) => Number(a.track.timeNs - b.track.timeNs));
    const present = this.members.filter(({ lastSeen }) => lastSeen === this.polls);
    for (const member of present) member.wasNewest = member === present.at(-1);
  }

  /** A file that belongs to no track carries on one whose file has gone, or begins a new one. */
  async #place({ local, head, seenAt }: ListedCapture): Promise<void> {
    const alike = this.#byKey.get(head!.key!) ?? [];
    const akin = alike.filter(({ track }) => areAkin(track.file.path, local!.path));
    const isMissing = ({ lastSeen }: Member): boolean => lastSeen < this.polls;
    if (akin.length > 0 && !akin.some(isMissing) && this.polls > 2 && Date.now() - seenAt < COPY_MS) return;
    let member = akin.find(isMissing) ?? alike.find(isMissing);
    if (member) {
      member.lastSeen = this.polls;
      await member.track.moveTo(local!, head!);
      if (this.#gone.delete(member)) this.members.push(member);
    } else {
      const track = new Track(local!, head!, this.#context);
      member = { track, firstSeen: this.polls, lastSeen: this.polls, wasNewest: false };
      this.#byKey.set(head!.key!, [...alike, member]);
      this.members.push(member);
    }
    this.#byFile.set(local!.fileId, member);
  }
}
