import { ScratchFile } from "@capseek/handlers/spill";
import { Reassembler, ReassemblyMemory, type StreamSink } from "./tcp/reassembler.ts";
import { copyOrigin, newOrigin, type Origin, type Segment } from "./tracking/segment.ts";

/** A gap is filled this much at a time. */
const WINDOW_BYTES = 8 * 2 ** 20;

/** A segment's place in its stream, and where its bytes are in the file. */
interface LateSegment extends Origin {
  readonly from: number;
  readonly to: number;
  readonly offset: number;
}

/** The segments of one side that came after there was no more room to wait for them. Their bytes are in a temporary file. */
export class LateBytes {
  /** The lowest position that it has. */
  start = Infinity;
  /** In the order of the capture. */
  readonly #segments: LateSegment[] = [];
  #file: ScratchFile | undefined;

  add(segment: Segment): void {
    const { position, bytes, at, end } = segment, file = this.#file ??= new ScratchFile();
    const origin = copyOrigin(segment, newOrigin());
    this.#segments.push({ from: position, to: position + end - at, offset: file.length, ...origin });
    file.append(bytes.subarray(at, end));
    this.start = Math.min(this.start, position);
  }

  /** Gives a sink what it has between two positions, and the gaps that are left. It pauses after each few megabytes. */
  *fill(from: number, to: number, sink: StreamSink): Generator<void, void> {
    const reassembler = new Reassembler(sink, new ReassemblyMemory(Infinity));
    let segments = this.#segments.filter((it) => it.from < to && it.to > from);
    reassembler.begin(from);
    while (segments.length > 0) {
      const start = segments.reduce((least, it) => Math.min(least, Math.max(from, it.from)), Infinity);
      from = Math.min(to, start + WINDOW_BYTES);
      for (const segment of segments.filter((it) => it.from < from)) {
        const first = Math.max(start, segment.from), bytes = new Uint8Array(Math.min(from, segment.to) - first);
        this.#file!.read(bytes, segment.offset + first - segment.from);
        reassembler.add(first, bytes, 0, bytes.length, segment);
      }
      while (reassembler.isWaiting) reassembler.giveUpGap();
      segments = from === to ? [] : segments.filter((it) => it.to > from);
      yield;
    }
    reassembler.finish(0, to);
  }

  close(): void {
    this.#file?.close();
  }
}
