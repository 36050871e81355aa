import { copyOf, type PacketFields, viewOf } from "@capseek/codec";
import type { Copying } from "./copy_rules.ts";

/** Apple's options that hold the position of a process block in the section. */
const PROCESS_OPTIONS = [0x8001, 0x8003];

/** Apple's packets refer to process blocks by position, so joining sections means renumbering those references. */
export class AppleProcesses {
  readonly #copying: Copying;
  /** The position in the target of each of the source's process blocks. */
  readonly #positions: number[] = [];
  #moved = false;

  constructor(copying: Copying) {
    this.#copying = copying;
  }

  /** Call when one of the source's process blocks is written. */
  add(): void {
    const { target } = this.#copying;
    this.#moved ||= this.#positions.length !== target.processCount;
    this.#positions.push(target.processCount++);
  }

  /** Whether a packet refers to a process by a position that may no longer hold. */
  affects(fields: PacketFields): boolean {
    return this.#moved && PROCESS_OPTIONS.some((code) => fields.findOption(code) >= 0);
  }

  /** A packet's block with its references renumbered, in the target's byte order since such options keep their bytes. */
  renumbered(fields: PacketFields, block: Uint8Array): Uint8Array {
    if (!this.#moved) return block;
    const { source, target } = this.#copying;
    const bytes = copyOf(block);
    for (const code of PROCESS_OPTIONS) {
      const at = fields.findOption(code, 4);
      const moved = at < 0 ? undefined : this.#positions[fields.view.getUint32(at, source.little)];
      if (moved !== undefined) viewOf(bytes).setUint32(at - fields.at, moved, target.byteOrder === "little");
    }
    return bytes;
  }
}
