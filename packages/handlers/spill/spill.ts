/**
 * The user of a spill sorts what fits in memory, and writes that as a _sorted run_ of records to a temporary file. The
 * runs are then read back as one sequence.
 */
import { ScratchFile } from "./scratch_file.ts";

/** Each run is read through a page of the buffer. Smaller pages cost too many reads, and larger ones save no time. */
const PAGE_BYTES = { least: 4096, most: 256 * 1024 };

/** How to read a record, given where it starts in the spill's buffer. */
export interface RecordFormat {
  /** How much of a record's start these functions look at. */
  readonly headBytes: number;
  lengthAt(at: number): number;
  /** Records with smaller keys come first. This spares most calls of `compare`. */
  keyAt?(at: number): number;
  /** Orders records with equal keys. Where it gives 0, that of the earlier run comes first. */
  compare(aAt: number, bAt: number): number;
}

/** What is left of a sorted run: the bytes of the file from `offset` to `end`. */
class SortedRun {
  /** Where its page starts in the buffer, where its next record does, and where the bytes that were read end. */
  page = 0;
  at = 0;
  heldEnd = 0;
  /** Of that record. */
  length = 0;
  offset: number;
  readonly end: number;

  constructor(offset: number, end: number) {
    this.offset = offset;
    this.end = end;
  }
}

/** Sorted runs in a temporary file, which is made when first needed. Merging them takes no more than one buffer. */
export class Spill {
  /** Where the record at hand starts in the buffer: at a multiple of 8, if all lengths are one. */
  at = 0;
  /** The length of the record at hand. */
  length = 0;
  /** Whether the buffer has all of that record. Otherwise it has the head, and `read` gives the rest. */
  isHeld = false;
  readonly #buffer: Uint8Array;
  readonly #format: RecordFormat;
  readonly #folder: string | undefined;
  #file: ScratchFile | undefined;
  #runStart = 0;
  #fileLength = 0;
  #runs: SortedRun[] = [];
  #merging: SortedRun[] = [];
  #pageBytes = 0;
  /** The key of each merging run's next record. */
  #keys = new Float64Array(0);
  /** A loser tree of indexes into `#merging`: each node has the loser of its match, and node 0 the winner of all. */
  #tree = new Int32Array(0);
  #current: SortedRun | undefined;

  /** The buffer must hold two heads, each rounded up to 8 bytes. The file goes in `folder`, or else in `TMPDIR`. */
  constructor(buffer: Uint8Array, format: RecordFormat, { folder }: { folder?: string } = {}) {
    this.#buffer = buffer;
    this.#format = format;
    this.#folder = folder;
  }

  /** Adds bytes to the run that is being written, and returns how many. */
  append(bytes: Uint8Array): number {
    this.#fileLength += (this.#file ??= new ScratchFile(this.#folder)).append(bytes);
    return bytes.length;
  }

  /** Makes a run of what has been appended since the last one. */
  endRun(): void {
    this.#runs.push(new SortedRun(this.#runStart, this.#runStart = this.#fileLength));
  }

  /**
   * Starts to merge the runs, or starts again with those that were added meanwhile and from the record at hand. If they
   * are more than the buffer has pages, the shortest neighbours are first merged into one, with `pause` between steps.
   */
  async merge(pause: () => unknown): Promise<void> {
    const runs = this.#runs = this.#runs.filter(({ offset, end }) => offset < end);
    const fanIn = Math.max(2, Math.floor(this.#buffer.length / Math.max(PAGE_BYTES.least, this.#format.headBytes + 8)));
    for (let out: Uint8Array | undefined; runs.length > fanIn;) {
      const count = Math.min(fanIn, runs.length - fanIn + 1), first = shortestNeighbours(runs, count);
      this.#start(runs.slice(first, first + count));
      for (let more = this.next(); more; await pause()) {
        if (!out || out.length < this.length) out = new Uint8Array(Math.max(PAGE_BYTES.most, this.length));
        let used = 0;
        for (; more && used + this.length <= out.length; more = this.next()) {
          this.read(out.subarray(used, used += this.length));
        }
        this.append(out.subarray(0, used));
      }
      this.endRun();
      runs.splice(first, count, runs.pop()!);
    }
    this.#start([...runs]);
  }

  /** Moves to the next record, or after `merge` to the first. False if there is none. */
  next(): boolean {
    const tree = this.#tree, last = this.#current;
    if (last) {
      last.offset += last.length;
      last.at += last.length;
      let winner = tree[0]!;
      this.#look(winner, this.#pageBytes);
      for (let node = winner + tree.length >> 1; node > 0; node >>= 1) {
        const rival = tree[node]!;
        if (!this.#precedes(rival, winner)) continue;
        tree[node] = winner;
        winner = rival;
      }
      tree[0] = winner;
    }
    const run = this.#merging[tree[0] ?? 0];
    this.#current = run?.length ? run : undefined;
    if (!run?.length) return false;
    this.at = run.at;
    this.length = run.length;
    this.isHeld = run.at + run.length <= run.heldEnd;
    return true;
  }

  /** Fills `bytes` with the end of the record at hand. */
  read(bytes: Uint8Array): void {
    const skipped = this.length - bytes.length;
    if (this.isHeld) bytes.set(this.#buffer.subarray(this.at + skipped, this.at + this.length));
    else this.#file!.read(bytes, this.#current!.offset + skipped);
  }

  /** Frees the temporary file. */
  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  #start(runs: SortedRun[]): void {
    this.#merging = runs;
    this.#current = undefined;
    this.#pageBytes = Math.min(PAGE_BYTES.most, this.#buffer.length / runs.length) & ~7;
    this.#keys = new Float64Array(runs.length);
    const tree = this.#tree = new Int32Array(runs.length);
    // The first reads are short, since a merge may start again before it has used them.
    const firstBytes = Math.min(this.#pageBytes, Math.max(PAGE_BYTES.least, this.#format.headBytes));
    runs.forEach((run, index) => {
      run.page = run.at = run.heldEnd = index * this.#pageBytes;
      this.#look(index, firstBytes);
    });
    const winnerAt = (node: number): number => {
      if (node >= runs.length) return node - runs.length;
      const a = winnerAt(node * 2), b = winnerAt(node * 2 + 1);
      tree[node] = this.#precedes(a, b) ? b : a;
      return a + b - tree[node];
    };
    if (runs.length > 0) tree[0] = winnerAt(1);
  }

  /** Notes the length and key of a run's next record, and reads this much if need be. An ended run has length 0. */
  #look(index: number, readBytes: number): void {
    const run = this.#merging[index]!, format = this.#format, left = run.end - run.offset;
    const held = run.heldEnd - run.at;
    if (held < left && (held < format.headBytes || held < format.lengthAt(run.at))) {
      run.at = run.page;
      run.heldEnd = run.page + Math.min(readBytes, left) | 0;
      this.#file!.read(this.#buffer.subarray(run.at, run.heldEnd), run.offset);
    }
    run.length = left > 0 ? format.lengthAt(run.at) : 0;
    if (left === 0) this.#keys[index] = Infinity;
    else if (format.keyAt) this.#keys[index] = format.keyAt(run.at);
  }

  #precedes(a: number, b: number): boolean {
    const keys = this.#keys;
    if (keys[a] !== keys[b]) return keys[a]! < keys[b]!;
    const first = this.#merging[a]!, second = this.#merging[b]!;
    if (first.length === 0 || second.length === 0) return first.length > 0;
    return (this.#format.compare(first.at, second.at) || a - b) < 0;
  }
}

/** Where the `count` runs in a row start that have the fewest bytes. Merging only neighbours keeps ties in order. */
function shortestNeighbours(runs: readonly SortedRun[], count: number): number {
  const sums = [0];
  for (const { offset, end } of runs) sums.push(sums.at(-1)! + end - offset);
  const sizes = sums.slice(count).map((sum, first) => sum - sums[first]!);
  return sizes.indexOf(sizes.reduce((a, b) => Math.min(a, b)));
}
