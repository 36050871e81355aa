import { Chunk, frameRun, type Position, resolveLimits, type Run, START } from "@capseek/codec";

const LIMITS = resolveLimits();

/** Reads whole blocks as the next part of an imagined pcapng file. */
export class BlockFramer {
  #position: Position = START;

  frame(blocks: Uint8Array): Run[] {
    const chunk = new Chunk(blocks, this.#position.offset, true), runs: Run[] = [];
    while (this.#position.offset < chunk.offset + blocks.length) {
      runs.push(frameRun(chunk, this.#position, LIMITS) as Run);
      this.#position = runs.at(-1)!.end;
    }
    return runs;
  }
}
