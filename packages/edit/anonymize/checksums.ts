import { Checksum } from "@capseek/dissect";
import { Action, IN_FRAGMENT, Slot } from "./findings.ts";

/** A packet before and after its addresses were replaced. Places are those in `old`. */
export interface Copy {
  old: DataView;
  view: DataView;
  /** What is added to a place for `view`. */
  shift: number;
  /** Where the bytes end that are kept. */
  end: number;
  /** Whether those are all that was on the wire, payload included. */
  isWhole: boolean;
}

/** By halves of words, so that the sum stays a small integer: the remainder of a double costs more than the sum. */
function sumOf(view: DataView, at: number, end: number): number {
  let sum = 0;
  for (; at + 4 <= end; at += 4) {
    const word = view.getInt32(at);
    sum += (word >>> 16) + (word & 0xffff);
  }
  if (at + 2 <= end) sum += view.getUint16((at += 2) - 2);
  return at < end ? sum + (view.getUint8(at) << 8) : sum;
}

/** The sum in ones' complement of a checksum's pseudo-header, and of what it covers up to `to`. 0 stands for 0xffff too. */
function totalOf(view: DataView, shift: number, numbers: Int32Array, slot: number, to: number): number {
  const from = numbers[slot + Slot.AT]!, length = numbers[slot + Slot.LENGTH]!;
  let sum = sumOf(view, from + shift, to + shift);
  if (length > 0) {
    const source = numbers[slot + Slot.SOURCE]! + shift, destination = numbers[slot + Slot.DESTINATION]! + shift;
    sum += sumOf(view, source, source + length) + sumOf(view, destination, destination + length);
    sum += (numbers[slot + Slot.FLAGS]! & 0xff) + numbers[slot + Slot.END]! - from;
  }
  return sum % 0xffff;
}

/**
 * Writes the checksum of a finding. One that was right stays right, and one that was wrong stays wrong. A wrong one is
 * often the sum of the old addresses, which a card was to finish, so its value is never carried over. Neither is that of
 * one over bytes that are cut, since it would tell their sum.
 */
export function rewriteChecksum({ old, view, shift, end, isWhole }: Copy, numbers: Int32Array, slot: number): void {
  const kind = numbers[slot]! - Action.CHECKSUM, at = numbers[slot + Slot.MORE]!, to = numbers[slot + Slot.END]!;
  const size = kind === Checksum.DIGEST ? 4 : 2, isInFragment = (numbers[slot + Slot.FLAGS]! & IN_FRAGMENT) !== 0;
  if (at >= end || (kind === Checksum.UDP && at + 2 <= end && old.getUint16(at) === 0)) return;
  const isCovered = at + size <= Math.min(to, end) && (isInFragment ? isWhole : to <= end);
  if (!isCovered) {
    for (let byte = at; byte < Math.min(end, at + size); byte++) {
      view.setUint8(byte + shift, kind === Checksum.UDP ? 0xff : 0);
    }
    return;
  }
  if (kind === Checksum.DIGEST) return;
  // Other fragments add the same to the old and the new sum, so it is enough to keep this one's share.
  const upTo = Math.min(to, end), before = totalOf(old, 0, numbers, slot, upTo);
  const wanted = isInFragment ? before : before === 0 ? 0 : 1;
  view.setUint16(at + shift, 0);
  const value = (wanted + 0xffff - totalOf(view, shift, numbers, slot, upTo)) % 0xffff;
  // Segmentation offload leaves IPv4's as 0, which tells nothing.
  if (wanted !== 0 && !isInFragment && old.getUint16(at) === 0 && totalOf(view, shift, numbers, slot, upTo) !== 0) {
    return;
  }
  view.setUint16(at + shift, value === 0 && kind === Checksum.UDP ? 0xffff : value);
}
