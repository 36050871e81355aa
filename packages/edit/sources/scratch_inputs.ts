import type { Handlers } from "@capseek/handlers";
import { ScratchFile } from "@capseek/handlers/spill";

/** A temporary file whose parts can be opened as inputs. Any number of them take one descriptor. */
export class ScratchInputs extends ScratchFile {
  /** The bytes between two offsets. */
  input(name: string, from: number, to: number): Handlers {
    let position = 0;
    return {
      name,
      seek: (offset, whence) => position = offset + [0, position, to - from][whence]!,
      read: (buffer) => {
        const wanted = buffer.subarray(0, Math.max(0, to - from - position));
        if (wanted.length > 0) this.read(wanted, from + position);
        position += wanted.length;
        return wanted.length;
      },
    };
  }
}
