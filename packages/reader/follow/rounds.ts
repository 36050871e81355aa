import type { Run, WarningListener } from "@capseek/codec";
import { sleep } from "@capseek/handlers";
import type { Member, Tracks } from "./tracks.ts";
import type { Track } from "./track.ts";

/** The files that grew last stay open. They are looked at in every poll, and can be read on after they are deleted. */
const OPEN_FILES = 8;

/** A poll examines every file, so the pause between two grows by this much for each. */
const POLL_MS_PER_FILE = 0.4;

/** A run, with the numbers that it has in its own file. */
export interface TrackedRun {
  readonly track: Track;
  readonly run: Run;
}

/** How the rounds are made. */
export interface RoundOptions {
  readonly pollMs: number;
  readonly signal?: AbortSignal;
  readonly onWarning?: WarningListener;
}

/** Goes round the captures for ever, oldest first, and reads what is new in each. */
export class Rounds {
  readonly #tracks: Tracks;
  readonly #options: RoundOptions;
  /** The one that grew last comes last. */
  readonly #open = new Set<Track>();

  constructor(tracks: Tracks, options: RoundOptions) {
    this.#tracks = tracks;
    this.#options = options;
  }

  async *runs(): AsyncGenerator<TrackedRun, void> {
    const tracks = this.#tracks;
    const { pollMs, signal } = this.#options;
    try {
      for (let polledAt = performance.now();;) {
        const complete = yield* this.#round();
        await sleep(complete ? pollMs : 0, signal);
        if (complete && performance.now() - polledAt < tracks.listing.fileCount * POLL_MS_PER_FILE) continue;
        await tracks.poll();
        polledAt = performance.now();
      }
    } finally {
      for (const { track } of tracks.members) await track.close();
    }
  }

  /**
   * Returns false if it takes another poll to go on. A poll is no snapshot: it can miss a file that is being
   * renamed, or find a new file and miss the one before it. So what one poll says counts once the next agrees.
   */
  async *#round(): AsyncGenerator<TrackedRun, boolean> {
    const { members, polls } = this.#tracks;
    const confirmed = members.slice(0, members.findLastIndex(({ firstSeen }) => firstSeen < polls) + 1);
    const complete = confirmed.length === members.length;
    for (const member of confirmed) {
      const { track, lastSeen } = member;
      if (lastSeen === polls - 1) return false;
      if (lastSeen < polls) await this.#dismiss(member, track.isOpen && (yield* this.#read(track)));
      else if ((track.due || track.isOpen) && !(yield* this.#read(track))) {
        this.#tracks.recheck(member);
        return false;
      }
    }
    return complete;
  }

  async *#read(track: Track): AsyncGenerator<TrackedRun, boolean> {
    const runs = track.read();
    let step;
    while (!(step = await runs.next()).done) {
      this.#open.delete(track);
      yield { track, run: step.value };
    }
    if (track.isOpen) this.#open.add(track);
    else this.#open.delete(track);
    for (const idle of [...this.#open].slice(0, -OPEN_FILES)) {
      this.#open.delete(idle);
      await idle.close();
    }
    return step.value;
  }

  /** Lets go of a capture whose file has gone, and says so if packets may have gone with it. */
  async #dismiss(member: Member, wasReadOn: boolean): Promise<void> {
    const { track, wasNewest, lastSeen } = member;
    const { path } = track.file;
    this.#tracks.remove(member);
    this.#open.delete(track);
    await track.close();
    // A ring that has dropped its newest file has gone all the way round, perhaps more than once.
    const wasLapped = (): boolean =>
      this.#tracks.members.some((other) => other.firstSeen > lastSeen && other.track.file.path !== path);
    const message = track.hasUnread
      ? `${path} was overwritten or deleted before it had been read to its end, so packets are missing`
      : wasNewest && (!wasReadOn || wasLapped())
      ? `${path} was overwritten or deleted while it was the newest file, so packets after it may be missing`
      : undefined;
    if (message) this.#options.onWarning?.({ code: "FILE_GONE", message });
  }
}
