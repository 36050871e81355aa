import {
  BlockType,
  type CaptureError,
  type CaptureInterface,
  invalid,
  PacketFields,
  type Run,
  SECOND_NS,
  type WarningListener,
} from "@capseek/codec";
import { isUntimed } from "../copy/untimed.ts";
import { eachPiece, type Transform } from "../pipeline/piece.ts";
import { rawOptionsOf } from "./raw_options.ts";

const WORD = 2 ** 32;

/** The options of a statistics block that say when the capture started and ended. */
const TIME_OPTIONS = [2, 3];

/** The shift in an interface's ticks, as `high * base + low`, where `low` is at least 0 and less than the base. */
interface TickShift {
  readonly high: number;
  readonly low: number;
}

/** Adds to the times of packets and statistics, in each interface's own ticks. The runs' bytes are changed in place. */
export function shifting(ns: bigint, warn: WarningListener): Transform {
  const shifts = new WeakMap<CaptureInterface, TickShift>();
  const shiftOn = (clock: CaptureInterface, base: number): TickShift => {
    const known = shifts.get(clock);
    if (known) return known;
    const exact = ns * clock.ticksPerSecond;
    const ticks = (exact + (ns < 0n ? -SECOND_NS : SECOND_NS) / 2n) / SECOND_NS;
    if (ticks * SECOND_NS !== exact) {
      const seconds = Number(ticks) / Number(clock.ticksPerSecond);
      const message = `The shift is rounded to ${seconds} s on interface ${clock.id}, whose clock ticks every ` +
        `${1 / Number(clock.ticksPerSecond)} s`;
      warn({ code: "NOT_COPIED", message });
    }
    const low = (ticks % BigInt(base) + BigInt(base)) % BigInt(base);
    return shifts.set(clock, { high: Number((ticks - low) / BigInt(base)), low: Number(low) }).get(clock)!;
  };
  let keptZero = false;
  return eachPiece((piece) => {
    const { run, indexes } = piece;
    if (!run.section.supported) return [piece];
    // A pcap record has seconds and a fraction where a pcapng block has two words of ticks.
    const base = run.section.pcap?.ticksPerSecond ?? WORD;
    const timeAt = run.section.pcap ? 0 : 12;
    const fields = run.packetCount > 0 ? new PacketFields(run) : undefined;
    let clock: CaptureInterface | undefined;
    let shift: TickShift | undefined;
    for (let at = 0; at < indexes.length; at++) {
      const index = indexes[at]!;
      if (run.others.length > 0 && !run.isPacket(index)) shiftOther(run, index, (of) => shiftOn(of, WORD), warn);
      else if (!isUntimed(fields!.load(index))) {
        if (fields!.interface !== clock) shift = shiftOn(clock = fields!.interface, base);
        if (add(run, fields!.at + timeAt, shift!, base)) continue;
        // Time 0 is what a Simple Packet gets where it cannot stay one: in pcap, or on a merge's second interface.
        if (ns > 0n || fields!.ticksHigh !== 0 || fields!.ticksLow !== 0) {
          throw outOfRange(`packet ${run.packetNumberOf(index)}`, ns);
        }
        if (!keptZero) {
          warn({ code: "NOT_COPIED", message: "Packets with time 0, which stands for no time, are not shifted" });
        }
        keptZero = true;
      }
    }
    return [piece];
  });
}

/** False if the time would leave the range that the file can state. */
function add({ chunk: { view }, section: { little } }: Run, at: number, shift: TickShift, base: number): boolean {
  const low = view.getUint32(at + 4, little) + shift.low;
  const carry = low < base ? 0 : Math.floor(low / base);
  const high = view.getUint32(at, little) + shift.high + carry;
  if (high < 0 || high >= WORD) return false;
  view.setUint32(at, high, little);
  view.setUint32(at + 4, low - carry * base, little);
  return true;
}

function shiftOther(
  run: Run,
  index: number,
  shiftOn: (clock: CaptureInterface) => TickShift,
  warn: WarningListener,
): void {
  const { chunk: { view }, section: { little, interfaces } } = run;
  const [type, block, start] = [run.typeOf(index), run.bytesOf(index), run.starts[index]!];
  if (type === BlockType.JOURNAL_EXPORT) warn({ code: "NOT_COPIED", message: "Journal entries keep their times" });
  if (type !== BlockType.INTERFACE_STATISTICS || block.length < 24) return;
  const id = view.getUint32(start + 8, little);
  if (id >= interfaces.count) return;
  const options = rawOptionsOf(block, little).filter(({ code, at, end }) =>
    TIME_OPTIONS.includes(code) && end - at === 12
  );
  for (const at of [12, ...options.map((option) => option.at + 4)]) {
    // Some writers leave a time 0 for "unknown", which it should stay.
    if (view.getBigUint64(start + at) === 0n || add(run, start + at, shiftOn(interfaces.get(id)), WORD)) continue;
    warn({ code: "NOT_COPIED", message: "A statistics time that cannot be shifted that far is left as it is" });
  }
}

function outOfRange(what: string, ns: bigint): CaptureError {
  const limit = ns < 0n
    ? "before its clock starts, usually in 1970"
    : "later than its format can state (pcap ends in 2106)";
  return invalid(`Cannot shift ${what}: its time would be ${limit}`);
}
