import { PacketFields, type Run, type SectionContext } from "@capseek/codec";
import { type Reader, walk } from "@capseek/reader";
import type { SectionCopier } from "../copy/section_copier.ts";
import type { Piece } from "../pipeline/piece.ts";
import { MergeKey } from "./merge_key.ts";

/** A way past pieces, which cost more than the copying where inputs take turns at every packet. */
export interface Shortcut {
  /** What copies a section, once its packets need nothing else done for them. */
  copierOf(section: SectionContext): SectionCopier | undefined;
  /** How many packets have gone this way. */
  packetCount: number;
}

interface Setup {
  readonly withPcapHeaders: boolean;
  /** Is called if the input is not in time order. */
  onDisorder?(): void;
  /** Is given the last run, once that has been written. */
  onEnd?(last: Run | undefined): Promise<void>;
}

/** One input, standing at its next block, with the key of its next packet. */
export class MergeInput extends MergeKey {
  run: Run | undefined;
  readonly #withPcapHeaders: boolean;
  readonly #steps: ReturnType<typeof walk>;
  readonly #onEnd: Setup["onEnd"];
  readonly #onDisorder: Setup["onDisorder"];
  #fields: PacketFields | undefined;
  #blocks: Uint16Array = new Uint16Array(0);
  #copier: SectionCopier | undefined;
  #index = 0;
  #othersDone = 0;

  constructor(reader: Reader, input: number, { withPcapHeaders, onEnd, onDisorder }: Setup) {
    super(input);
    this.#withPcapHeaders = withPcapHeaders;
    this.#onEnd = onEnd;
    this.#onDisorder = onDisorder;
    this.#steps = walk(reader, {}, { reuseBuffer: true });
  }

  async readRun(): Promise<void> {
    const previous = this.run;
    if (this.wentBack) this.#onDisorder?.();
    const run = this.run = (await this.#steps.next()).value?.run;
    this.#index = this.#othersDone = 0;
    this.#copier = undefined;
    this.#fields = run?.packetCount ? new PacketFields(run) : undefined;
    if (run) this.#blocks = run.blocksNumbered();
    else await this.#onEnd?.(previous);
  }

  /** Adds the blocks before the next packet to a batch. Returns whether the run at hand has such a packet. */
  takeOthers(batch: Piece[]): boolean {
    const { section, others } = this.run!;
    const first = this.#index;
    for (; this.#index === others[this.#othersDone]; this.#othersDone++) this.#index++;
    if (this.#index > first && section.supported && (!section.pcap || this.#withPcapHeaders)) this.#add(batch, first);
    return this.#look();
  }

  /** Adds packets for as long as they come before `rival`. Returns whether a packet is next in the run at hand. */
  takePackets(batch: Piece[], rival: MergeKey | undefined, shortcut?: Shortcut): boolean {
    // Packets must not overtake pieces that are still waiting.
    if (shortcut && batch.length === 0 && (this.#copier ??= shortcut.copierOf(this.run!.section))) {
      return this.#writePackets(this.#copier, rival, shortcut);
    }
    const first = this.#index;
    let more: boolean;
    do this.#index++; while ((more = this.#look()) && (!rival || this.precedes(rival)));
    this.#add(batch, first);
    return more;
  }

  #writePackets(copier: SectionCopier, rival: MergeKey | undefined, shortcut: Shortcut): boolean {
    const { output } = copier.target;
    const fields = this.#fields!;
    let unwritten = this.#index;
    let more: boolean;
    do {
      if (!copier.passes(fields)) {
        if (unwritten < this.#index) output.putOrPass(fields.run.bytesOf(unwritten, this.#index));
        copier.convertPacket(fields, this.#index);
        unwritten = this.#index + 1;
      }
      this.#index++;
      shortcut.packetCount++;
    } while ((more = this.#look()) && (!rival || this.precedes(rival)));
    if (unwritten < this.#index) output.putOrPass(fields.run.bytesOf(unwritten, this.#index));
    return more;
  }

  #add(batch: Piece[], first: number): void {
    batch.push({ run: this.run!, indexes: this.#blocks.subarray(first, this.#index), input: this.input });
  }

  #look(): boolean {
    if (this.#index >= this.run!.count || this.#index === this.run!.others[this.#othersDone]) return false;
    this.moveToPacket(this.#fields!.load(this.#index));
    return true;
  }
}
