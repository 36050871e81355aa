import {
  BlockType,
  CaptureError,
  Chunk,
  copyOf,
  detectFormat,
  DETECTION_BYTES,
  findBlock,
  findSectionHeader,
  type Framing,
  interfaceIdAt,
  isPacketType,
  notACapture,
  PCAP_HEADER_LENGTH,
  plainSectionHeader,
  type Position,
  recordOddities,
  Run,
  SectionContext,
  START,
  startsFile,
  viewOf,
  type Warning,
  wholeLengthAt,
} from "@capseek/codec";
import { contentLength, EventLoopYielder, readBytes } from "@capseek/handlers";
import { type EarlyEnd, warningOf } from "@capseek/index";
import type { FileRuns } from "../file/file_runs.ts";
import { findPart, statedEnd } from "./joined_part.ts";
import { standInFor } from "./stand_in.ts";

/** The next whole block is searched for in windows of this size. Only the first half of each is searched in. */
const WINDOW_BYTES = 8 * 2 ** 20;
const MAX_STAND_INS = 256;
/** What follows the cut in a pcap file that has another joined on may pass for this many records. */
const SUSPECT_RECORDS = 64;
const JOINED = "another file's header starts here, as if captures were joined with cat";
const CUT = "the capture is cut short here, and another is joined on";

/** Walks a capture, going on after damage at the next whole block. The source must be able to seek. */
export class Salvager {
  readonly #runs: FileRuns;
  readonly #eventLoop = new EventLoopYielder();
  #window = new Chunk(new Uint8Array(0), 0, false);
  /** Of the current section. */
  #hasPackets = false;
  #hasGap = false;

  constructor(runs: FileRuns) {
    this.#runs = runs;
  }

  async *walk(): AsyncGenerator<Salvaged, void> {
    const runs = this.#runs;
    let position: Position | undefined = START;
    if (!detectFormat(await readBytes(runs.source, 0, DETECTION_BYTES))) position = yield* this.#findStart();
    while (position) {
      const { offset, bytes } = this.#window;
      const near: boolean = position.offset >= offset && position.offset < offset + bytes.length;
      const scanner = runs.scanner(position, { chunk: near ? this.#window : undefined });
      // The last two runs are held back, since an early end may show that they are not what they seemed.
      const heldBack: Run[] = [];
      for (let run; (run = await runs.scan(scanner));) {
        if (heldBack.push(run) > 2) yield { run: heldBack.shift()! };
        if (run.opensSection) this.#hasPackets = this.#hasGap = false;
        this.#hasPackets ||= run.packetCount > 0;
        await this.#eventLoop.yieldIfDue();
      }
      let end = scanner.earlyEnd;
      const held = heldBack.at(-1);
      // Trailing data lies outside the capture, so it leaves no gap.
      if (end?.code === "TRAILING_DATA") {
        yield { trailing: warningOf(end)! };
        end = undefined;
      }
      const swallowed: EmbeddedCapture | undefined = end && await this.#swallowedPart(heldBack);
      for (const run of heldBack.slice(0, heldBack.indexOf(swallowed?.run ?? held!))) yield { run };
      if (swallowed) {
        const kept = firstBlocks(swallowed.run, swallowed.index);
        if (kept.count > 0) yield { run: kept };
        position = yield* this.#join(kept.end, swallowed.part, CUT);
        continue;
      }
      const trimmed: Run | undefined = held && end && end.code !== "TORN_TAIL" ? withoutOddRecord(held) : undefined;
      if (trimmed) end = { ...end!, offset: trimmed.end.offset, problem: "the record's length is not plausible" };
      if (held) yield { run: trimmed ?? held };
      position = end && (yield* this.#resume(trimmed?.end ?? scanner.position, end));
    }
  }

  /** For an input that does not start with a header: the first header, or failing that the first whole blocks. */
  async *#findStart(): AsyncGenerator<Salvaged, Position> {
    const window = await this.#windowAt(0);
    const found = this.#findIn(window, 0, undefined);
    const { name, ending } = this.#runs.source;
    const offset = window.bytes.length;
    if (!found && ending && offset < DETECTION_BYTES) {
      throw new CaptureError(ending.cut ? "TRUNCATED" : "MALFORMED", `Cannot read ${name}: ${ending.problem}`, {
        offset,
      });
    }
    if (!found) throw notACapture(name, window.bytes);
    yield { gap: { offset: 0, length: found.at, reason: "it does not start with a capture's header" } };
    return yield* this.#enter(START, found);
  }

  async *#resume(position: Position, end: EarlyEnd): AsyncGenerator<Salvaged, Position | undefined> {
    const { offset, section } = position;
    const window = await this.#windowAt(offset);
    const damaged = window.bytes.subarray(offset - window.offset);
    if (section && !section.pcap && end.code === "MALFORMED") {
      const needed = this.#interfacesNeededAt(window, position);
      if (needed) return yield* this.#standIn(position, needed, new Uint8Array(0));
    }

    const found = await this.#search(position, end.code === "TORN_TAIL");
    if (found.joined) return yield* this.#join(position, found, found.at < found.joined.statedEnd ? CUT : end.problem);
    const length = found.at - offset;
    yield { gap: { offset, length, reason: end.problem } };
    if (!found.framing) return undefined;
    this.#hasGap = true;
    const lost = damaged.subarray(0, length);
    if (!section || (!section.pcap && this.#crossesSection(section, lost, found))) {
      return yield* this.#enter(position, found);
    }
    const resumed = { ...position, offset: found.at };
    if (section.pcap || lost.length < 20) return resumed;
    const lostInterface = viewOf(lost).getUint32(0, section.little) === BlockType.INTERFACE_DESCRIPTION ||
      (!this.#hasPackets && this.#typeAt(found.at, section.little) === BlockType.INTERFACE_DESCRIPTION);
    if (!lostInterface) return resumed;
    const count = Math.max(
      1,
      Math.min(this.#interfacesMissingAfter(resumed), Math.floor(lost.length / 20), MAX_STAND_INS),
    );
    return yield* this.#standIn(resumed, count, count === 1 ? lost : lost.subarray(0, 1));
  }

  /** The next whole block after the one at `position`; or, without a framing, where the input ends. */
  async #search({ offset, section }: Position, toEnd: boolean): Promise<Found> {
    const { limits } = this.#runs.context;
    const first = await this.#windowAt(offset);
    const stated = section ? first.offset + statedEnd(first, offset - first.offset, section, limits) : offset;
    for (let from = offset;; await this.#eventLoop.yieldIfDue()) {
      this.#runs.context.check();
      const window = await this.#windowAt(from);
      const start = from - window.offset;
      const found = toEnd ? undefined : this.#findIn(window, start + 1, section);
      const to = found ? found.at - window.offset + 1 : window.last ? window.bytes.length : WINDOW_BYTES / 2 + 1;
      const interrupted = { at: offset - window.offset, end: stated - window.offset };
      const at = section ? findPart(window, { from: start, to, interrupted }, limits) : -1;
      const part = at < 0 ? undefined : partAt(window, at);
      // Within pcapng, a section header is a block like any other.
      if (part && (part.pcapHeader || section!.pcap)) return { ...part, joined: { statedEnd: stated } };
      if (found) return found;
      if (window.last) return { at: window.offset + window.bytes.length };
      from = window.offset + WINDOW_BYTES / 2;
    }
  }

  /** A pcap record that is cut seems whole if another file is joined on, and it is only a later header that fails. */
  async #swallowedPart(runs: readonly Run[]): Promise<EmbeddedCapture | undefined> {
    const last = runs.at(-1);
    if (!last?.section.pcap) return undefined;
    const end = last.end.offset;
    const records = runs.flatMap((run) => Array.from({ length: run.count }, (_, index) => ({ run, index })))
      .slice(-SUSPECT_RECORDS);
    const window = await this.#windowAt(records[0]!.run.offsetOf(records[0]!.index));
    if (startsFile(window, end - window.offset) && last.packetCount > 0) return undefined;
    for (const { run, index } of records) {
      const from = run.offsetOf(index) - window.offset;
      const interrupted = { at: from, end: end - window.offset };
      const range = { from: from + 1, to: run.offsetOf(index + 1) - window.offset, interrupted };
      const at = findPart(window, range, this.#runs.context.limits);
      if (at >= 0) return { run, index, part: partAt(window, at) };
    }
    return undefined;
  }

  /** Goes on in a capture that was joined on. `reason` is why the bytes before it, if there are any, are left out. */
  *#join(position: Position, part: Found, reason: string): Generator<Salvaged, Position> {
    const { offset } = position;
    if (part.at > offset) yield { gap: { offset, length: part.at - offset, reason } };
    yield { gap: { offset: part.at, length: part.pcapHeader?.length ?? 0, reason: JOINED } };
    if (part.pcapHeader) return yield* this.#enter(position, part);
    return { ...position, offset: part.at, section: undefined, interfaceCount: 0 };
  }

  #findIn(window: Chunk, from: number, section: SectionContext | undefined): Found | undefined {
    const { limits } = this.#runs.context;
    const end = window.last ? window.bytes.length : WINDOW_BYTES / 2 + 1;
    const usual: Framing = section ?? { little: true, pcap: undefined };
    const at = findBlock(window, { from, to: end }, usual, limits);
    const best = at < 0 ? undefined : { at: window.offset + at, framing: usual };
    if (section?.pcap) return best;
    const to = at < 0 ? end : at;
    for (let start = from; !section && start < Math.min(to, window.bytes.length - PCAP_HEADER_LENGTH); start++) {
      if (window.bytes[start] === 0x0a || !startsFile(window, start)) continue;
      const pcapHeader = window.bytes.subarray(start, start + PCAP_HEADER_LENGTH);
      return { at: window.offset + start, framing: usual, pcapHeader };
    }

    // A block with small lengths, shifted by three bytes, is a block in the other byte order too. So a change of order
    // is believed only at an interface description. Of two such twins, the false one has link type 0.
    const other: Framing = { little: !usual.little, pcap: undefined };
    const { view } = window;
    for (let next = from; (next = findBlock(window, { from: next, to: to + 4 }, other, limits)) >= 0; next++) {
      const twin = [next - 3, next + 3].find((it) => it >= 0 && wholeLengthAt(window, it, usual, limits) > 0);
      const describes = view.getUint32(next, other.little) === BlockType.INTERFACE_DESCRIPTION;
      const aligned = (window.offset + next - Math.max(0, section?.offset ?? 0)) % 4 === 0;
      const typed = (start: number): boolean => describes && view.getUint16(start + 8) !== 0;
      const genuine = twin === undefined ? next < to : typed(next) === typed(twin) ? aligned : typed(next);
      if (genuine && (describes || !section)) return { at: window.offset + next, framing: other };
    }
    return best;
  }

  /** Whether a section header was lost in the gap, so that the old section's interfaces must not be used. */
  #crossesSection(section: SectionContext, lost: Uint8Array, { at, framing }: Found): boolean {
    const window = this.#window;
    let next = at - window.offset;
    if (findSectionHeader(window, next, next + 1) === next) return false;
    if (framing!.little !== section.little) return true;
    if (lost.length < 28) return false;
    const view = viewOf(lost);
    if (view.getUint32(0) === BlockType.SECTION_HEADER || [0x1a2b3c4d, 0x4d3c2b1a].includes(view.getUint32(8))) {
      return true;
    }
    // Descriptions after packets start a section, unless the next packet counts on the interfaces before them too.
    let declared = 0;
    for (
      let length;
      this.#hasPackets && (length = wholeLengthAt(window, next, section, this.#runs.context.limits));
      next += length
    ) {
      const type = window.view.getUint32(next, section.little);
      if (isPacketType(type)) return interfaceIdAt(window.view, next, section.little) < declared;
      if (type === BlockType.INTERFACE_DESCRIPTION) declared++;
      else if (declared === 0 || type === BlockType.SECTION_HEADER) break;
    }
    return false;
  }

  /** Goes on at `found` in a new section, making up its header if it has none. */
  *#enter(position: Position, { at, framing, pcapHeader }: Found): Generator<Salvaged, Position> {
    const inWindow = at - this.#window.offset;
    if (!pcapHeader && findSectionHeader(this.#window, inWindow, inWindow + 1) === inWindow) {
      return { ...position, offset: at };
    }
    const header = pcapHeader ? copyOf(pcapHeader) : plainSectionHeader(framing!.little ? "little" : "big");
    const number = (position.section?.number ?? 0) + 1;
    const section = new SectionContext({ number, offset: -1, firstBlock: position.block, header });
    [this.#hasPackets, this.#hasGap] = [false, true];
    yield {
      run: Run.ofBlock(header, { ...position, offset: section.offset, section, interfaceCount: 0 }, false),
      madeUp: !pcapHeader,
      apart: true,
    };
    const offset = at + (pcapHeader?.length ?? 0);
    return { ...position, offset, block: position.block + 1, section, interfaceCount: section.interfaces.count };
  }

  /** How many interfaces are missing for the whole packet at `position`, if their loss explains it. */
  #interfacesNeededAt(window: Chunk, { offset, section, interfaceCount }: Position): number | undefined {
    const at = offset - window.offset;
    const { little } = section!;
    const whole = wholeLengthAt(window, at, section!, this.#runs.context.limits) > 0;
    if (!whole || !isPacketType(window.view.getUint32(at, little))) return undefined;
    const needed = interfaceIdAt(window.view, at, little) + 1 - interfaceCount;
    return (this.#hasGap || interfaceCount === 0) && needed > 0 && needed <= MAX_STAND_INS ? needed : undefined;
  }

  /** By how many the blocks in the window, from `position` on, count on more interfaces than are declared. */
  #interfacesMissingAfter({ offset, section, interfaceCount }: Position): number {
    const window = this.#window;
    let missing = 0;
    for (
      let at = offset - window.offset, length;
      (length = wholeLengthAt(window, at, section!, this.#runs.context.limits));
      at += length
    ) {
      const type = window.view.getUint32(at, section!.little);
      if (type === BlockType.SECTION_HEADER) break;
      if (type === BlockType.INTERFACE_DESCRIPTION) interfaceCount++;
      else if (isPacketType(type)) {
        missing = Math.max(missing, interfaceIdAt(window.view, at, section!.little) + 1 - interfaceCount);
      }
    }
    return missing;
  }

  *#standIn(position: Position, count: number, remains: Uint8Array): Generator<Salvaged, Position> {
    const { interfaces, byteOrder } = position.section!;
    if (remains.length === 0) {
      yield { gap: { offset: position.offset, length: 0, reason: "an interface that packets use is not described" } };
    }
    for (let made = 0; made < count; made++) {
      const standIn = standInFor(remains, byteOrder);
      interfaces.add(standIn);
      yield { run: Run.ofBlock(standIn, position, false), madeUp: true, apart: true };
    }
    return { ...position, interfaceCount: position.interfaceCount + count };
  }

  #typeAt(offset: number, little: boolean): number {
    return this.#window.view.getUint32(offset - this.#window.offset, little);
  }

  /** A window with `offset` in its first half, or with the end of the input in it. */
  async #windowAt(offset: number): Promise<Chunk> {
    const held = this.#window;
    const reach = held.last ? held.bytes.length + 1 : held.bytes.length / 2;
    if (offset >= held.offset && offset < held.offset + reach) return held;
    const { source } = this.#runs;
    const left = Math.max(0, (await contentLength(source) ?? Infinity) - offset);
    const bytes = await readBytes(source, offset, Math.min(left, WINDOW_BYTES));
    return this.#window = new Chunk(bytes, offset, bytes.length < WINDOW_BYTES);
  }
}

/** Where whole blocks resume. */
interface Found {
  readonly at: number;
  readonly framing?: Framing;
  readonly pcapHeader?: Uint8Array;
  /** Set if another capture starts here, with the offset at which the block before it would have ended. */
  readonly joined?: { readonly statedEnd: number };
}

/** A capture whose start was read as part of the record at `index` of a run. */
interface EmbeddedCapture {
  readonly run: Run;
  readonly index: number;
  readonly part: Found;
}

function partAt(window: Chunk, at: number): Found {
  const isPcap = detectFormat(window.bytes.subarray(at)) === "pcap";
  return {
    at: window.offset + at,
    pcapHeader: isPcap ? window.bytes.subarray(at, at + PCAP_HEADER_LENGTH) : undefined,
  };
}

/** The first `count` blocks of a run of pcap. */
function firstBlocks({ chunk, start, section, starts, others }: Run, count: number): Run {
  return new Run(chunk, start, { section, starts: starts.subarray(0, count + 1), others: others.slice(0, count) }, 1);
}

/** A pcap record with a damaged length swallows those after it, and it is only the next header that fails. */
function withoutOddRecord(run: Run): Run | undefined {
  const { section, chunk, starts, count } = run;
  if (!section.pcap || run.packetCount === 0) return undefined;
  if (recordOddities(chunk.view, starts[count - 1]!, section.pcap) === 0) return undefined;
  return firstBlocks(run, count - 1);
}

/** A range of the input that is not whole blocks. */
export interface Gap {
  /** Where it starts. */
  readonly offset: number;
  /** 0 where compressed data breaks off between two blocks. */
  readonly length: number;
  /** What is wrong there. */
  readonly reason: string;
}

/** What a walk through a damaged capture comes upon, in file order. */
export type Salvaged =
  | {
    readonly run: Run;
    /** The run is a section's header or an interface that was not found in its place, and has no offset to check. */
    readonly apart?: boolean;
    /** It stands in for one that was lost. */
    readonly madeUp?: boolean;
  }
  | { readonly gap: Gap }
  /** Data after the compressed stream. It lies outside the capture. */
  | { readonly trailing: Warning };
