import { SECTION_LENGTH_AT } from "@capseek/codec";
import {
  canJump,
  hasChanged,
  type Identity,
  readBytes,
  type Source,
  stampsCompare,
  storedBytes,
} from "@capseek/handlers";
import { checksum } from "../storage/checksum.ts";
import { differsAsIfMoved, placeOf, showsMove } from "./moves.ts";

/** What an index remembers of its capture, to tell later whether it is the same, has grown, or is another. */
export interface Fingerprint extends Identity {
  /** The samples were taken from this many leading bytes, as stored. */
  readonly sampled: number;
  /** Where the last section's length field is. A writer may fill it in later, so the samples leave it out. */
  readonly ignoredAt: number | null;
  /** Checksums of the start, the end, and evenly spaced places between. */
  readonly samples: readonly number[];
  /** The checksum of all the sampled bytes, for a small local capture. */
  readonly whole: number | null;
  /**
   * For a compressed capture: the content that was indexed is known to come from these stored bytes. Version 0.1.0,
   * which leaves this out, could index what it had decompressed before the file changed. Only decompressing everything
   * would tell, so such an index is rebuilt.
   */
  readonly contentMatches?: true;
  /** The checksum of a local capture's real path, which tells a move from an edit. Version 0.1.0 leaves it out. */
  readonly place?: number;
}

const END_BYTES = 4096;
const MIDDLE_BYTES = 1024;
const SAMPLE_COUNT = 16;

/** The places between the ends, the middle one first. */
const SAMPLE_ORDER = [7, 3, 11, 1, 5, 9, 13, 2, 4, 6, 8, 10, 12, 14];

/** Each sample of a remote capture costs a request. */
const REMOTE_SAMPLE_COUNT = 3;

/** File times are too coarse to show a quick second edit, so a local capture is checked whole while that is cheap. */
const WHOLE_BYTES = 16 * 2 ** 20;

type Basis = Pick<Fingerprint, "sampled" | "ignoredAt">;

async function checksumAt(source: Source, { ignoredAt }: Basis, offset: number, length: number): Promise<number> {
  const bytes = await readBytes(storedBytes(source), offset, length);
  if (ignoredAt !== null) bytes.fill(0, Math.max(0, ignoredAt - offset), Math.max(0, ignoredAt + 8 - offset));
  return checksum(0, bytes);
}

async function sample(source: Source, basis: Basis, count: number): Promise<number[]> {
  const samples: number[] = [];
  // The ends alone cover a very small capture.
  for (let at = 0; at < (basis.sampled <= 2 * END_BYTES ? 2 : count); at++) {
    const length = Math.min(basis.sampled, at < 2 ? END_BYTES : MIDDLE_BYTES);
    const fraction = at < 2 ? at : SAMPLE_ORDER[at - 2]! / (SAMPLE_COUNT - 1);
    samples.push(await checksumAt(source, basis, Math.floor((basis.sampled - length) * fraction), length));
  }
  return samples;
}

async function wholeChecksum(source: Source, basis: Basis): Promise<number | null> {
  const cheap = source.path !== undefined && basis.sampled <= WHOLE_BYTES;
  return cheap ? await checksumAt(source, basis, 0, basis.sampled) : null;
}

/** Takes the fingerprint of a capture that is indexed up to `length`. `identity` must be from before the scan. */
export async function takeFingerprint(
  source: Source,
  identity: Identity,
  indexed: { length: number; lastSectionAt: number | undefined; complete: boolean },
): Promise<Fingerprint> {
  const { length, lastSectionAt } = indexed;
  const basis = !canJump(source)
    ? { ...identity, sampled: identity.size, ignoredAt: null, contentMatches: true as const }
    : {
      ...identity,
      sampled: length,
      ignoredAt: lastSectionAt === undefined ? null : lastSectionAt + SECTION_LENGTH_AT,
    };
  const samples = await sample(source, basis, source.url && !indexed.complete ? 2 : SAMPLE_COUNT);
  const whole = indexed.complete ? await wholeChecksum(source, basis) : null;
  return { ...basis, samples, whole, place: placeOf(source) };
}

/**
 * Compares a capture with a fingerprint. A file that was touched without growing may have been edited anywhere, so it
 * counts as another, unless the caller made the change itself (`vouched`), or it has `moved`: it is the same, but
 * its identity or its place is new.
 */
export async function compare(
  source: Source,
  fingerprint: Fingerprint,
  now: { identity: Identity; vouched?: boolean; checkAllSamples?: boolean; indexPath?: string },
): Promise<"same" | "moved" | "continued" | "other"> {
  const { identity, vouched } = now;
  const decompressed = !canJump(source);
  if (decompressed && !fingerprint.contentMatches) return "other";
  const comparable = stampsCompare(identity, fingerprint);
  const untouched = !hasChanged(fingerprint, identity);
  const sameFile = !identity.file || !fingerprint.file || identity.file === fingerprint.file;
  const grown = identity.size > fingerprint.size && !decompressed;
  const checkedWhole = fingerprint.whole !== null && fingerprint.sampled === identity.size;
  const moved = !vouched && source.path !== undefined && differsAsIfMoved(fingerprint, identity) &&
    (checkedWhole || showsMove(source, { place: fingerprint.place, sameFile, indexPath: now.indexPath }));
  const explained = moved || (sameFile && (untouched || grown || vouched));
  if (!explained || identity.size < fingerprint.sampled) return "other";
  const count = untouched && comparable && !moved
    ? 2
    : untouched && source.url && identity.stamp && !now.checkAllSamples
    ? REMOTE_SAMPLE_COUNT
    : SAMPLE_COUNT;
  const samples = await sample(source, fingerprint, Math.min(count, fingerprint.samples.length));
  if (samples.some((value, at) => value !== fingerprint.samples[at])) return "other";
  const whole = fingerprint.whole === null ? null : await wholeChecksum(source, fingerprint);
  if (whole !== null && whole !== fingerprint.whole) return "other";
  if (!untouched && !moved) return "continued";
  // Renaming a folder leaves its files untouched, but a place that is out of date would later excuse an edit.
  const elsewhere = comparable && fingerprint.place !== undefined && fingerprint.place !== placeOf(source);
  return moved || elsewhere ? "moved" : "same";
}
