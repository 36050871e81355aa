import type { Chunk, PacketFields } from "@capseek/codec";
import { HeaderSurvey } from "@capseek/dissect";
import type { AnonymizationReport } from "../options.ts";
import type { Cut } from "../transforms/snap.ts";
import { AddressCache } from "./address_cache.ts";
import { type Copy, rewriteChecksum } from "./checksums.ts";
import { Action, Findings, Slot } from "./findings.ts";
import { isSpecial, type Pseudonyms } from "./pseudonyms.ts";

type Crc32 = (bytes: Uint8Array, crc: number) => number;

const FCS_BYTES = 4;

/** Counts of what the user is warned of. A special pseudonym is a host's that looks like loopback or multicast. */
export type Flaws = Record<"specialPseudonyms" | "cutFragments", number>;

/** Says how much of each packet may stay, and then replaces what identifies a host in its copy. */
export class Rewriter implements Cut {
  readonly isUneven = true;
  readonly #flaws: Flaws;
  readonly #counts: { -readonly [Name in keyof AnonymizationReport]: number };
  readonly #pseudonyms: Pseudonyms;
  /** It is there if payload is kept. */
  readonly #crc32: Crc32 | undefined;
  readonly #findings = new Findings();
  readonly #survey = new HeaderSurvey(this.#findings);
  readonly #ipv4: AddressCache;
  readonly #ipv6: AddressCache;
  readonly #macs: AddressCache;
  readonly #copy = {} as Copy;

  constructor(pseudonyms: Pseudonyms, counts: AnonymizationReport, flaws: Flaws, crc32: Crc32 | undefined) {
    const mapIp = (address: Uint8Array): void => {
      const wasSpecial = isSpecial(address);
      pseudonyms.ip(address, "map", wasSpecial);
      if (!wasSpecial && isSpecial(address)) flaws.specialPseudonyms++;
    };
    [this.#pseudonyms, this.#counts, this.#flaws, this.#crc32] = [pseudonyms, counts, flaws, crc32];
    this.#ipv4 = new AddressCache(4, mapIp);
    this.#ipv6 = new AddressCache(16, mapIp);
    this.#macs = new AddressCache(6, (address) => pseudonyms.hardware(address));
  }

  lengthOf(fields: PacketFields): number {
    const { view, dataAt, capturedLength, originalLength, interface: { linkType } } = fields;
    const findings = this.#findings, survey = this.#survey, counts = this.#counts, end = dataAt + capturedLength;
    findings.clear();
    survey.load(view, dataAt, end, linkType, originalLength);
    const wanted = this.#crc32
      ? end
      : survey.headersEnd >= findings.extent
      ? survey.headersEnd
      : survey.extendedEnd(findings.extent);
    const kept = Math.min(wanted, survey.knownEnd);
    if (this.#crc32 && kept === end) this.#addPayload(end);
    if (survey.knownEnd < end) counts.undecodedPacketCount++;
    if (kept < end) counts.cutPacketCount++;
    if (kept < end && findings.isInFragment) this.#flaws.cutFragments++;
    counts.cutBytes += end - kept;
    this.#copy.end = kept;
    return findings.keepsLength ? capturedLength : kept - dataAt;
  }

  rewrite({ view: old, dataAt, originalLength }: PacketFields, target: Chunk, at: number, length: number): void {
    const { numbers, end: count } = this.#findings, copy = this.#copy, shift = at - dataAt, { end } = copy;
    if (end < dataAt + length) target.bytes.fill(0, end + shift, at + length);
    for (let slot = 0; slot < count; slot += Slot.COUNT) {
      const from = numbers[slot + Slot.AT]!, to = numbers[slot + Slot.END]!, action = numbers[slot]!;
      if (action >= Action.FRAME || from >= end) continue;
      // A part of an address has no pseudonym.
      if (to > end || action === Action.BLANK) {
        this.#blank(
          target.bytes,
          from + shift,
          Math.min(to, end) + shift,
          action === Action.BLANK ? numbers[slot + Slot.MORE]! : 0,
        );
      } else if (action === Action.IP) this.#replaceIp(target, from + shift, to - from, shift);
      else if (action === Action.HARDWARE && this.#isFalseGroup(old, from, to)) {
        this.#blank(target.bytes, from + shift + 3, to + shift, 0);
      } else if (action === Action.HARDWARE) this.#replaceHardware(target, from + shift, to - from);
      else this.#replacePrefix(target, from + shift, numbers[slot + Slot.MORE]!);
    }
    copy.old = old;
    copy.view = target.view;
    copy.shift = shift;
    // Where zeros stand for what is cut, checksums cover those.
    copy.end = dataAt + length;
    copy.isWhole = this.#crc32 !== undefined && end - dataAt >= originalLength;
    // An outer checksum covers the inner ones.
    for (let slot = count - Slot.COUNT; slot >= 0; slot -= Slot.COUNT) {
      if (numbers[slot]! >= Action.CHECKSUM) rewriteChecksum(copy, numbers, slot);
      else if (numbers[slot] === Action.FRAME && this.#crc32) {
        this.#rewriteFcs(numbers[slot + Slot.AT]!, numbers[slot + Slot.END]!);
      }
    }
  }

  /** Behind the payload come padding, which may be old memory, and a check sequence or a tap's trailer. */
  #addPayload(end: number): void {
    const { undecodedProtocol, payloadAt, payloadEnd } = this.#survey;
    if (undecodedProtocol >= 0) this.#findings.undecodedChecksum(undecodedProtocol, payloadAt, payloadEnd);
    this.#findings.opaque(payloadEnd, end);
  }

  #blank(bytes: Uint8Array, from: number, to: number, filler: number): void {
    let differs = false;
    for (let at = from; at < to; at++) {
      differs ||= bytes[at] !== filler;
      bytes[at] = filler;
    }
    if (differs) this.#counts.blankedFieldCount++;
  }

  #replaceIp({ view, bytes }: Chunk, at: number, length: number, shift: number): void {
    if (!(length === 4 ? this.#ipv4 : this.#ipv6).replace(view, at)) return;
    this.#counts.ipAddressCount++;
    if (length !== 4 || bytes[at] !== 234) return;
    // The MAC address of such a group ends as its IP address does.
    const { numbers, end } = this.#findings;
    for (let slot = 0; slot < end; slot += Slot.COUNT) {
      const mac = numbers[slot + Slot.AT]! + shift;
      if (numbers[slot] !== Action.HARDWARE || mac + 6 > at || view.getUint32(mac) >>> 8 !== 0x01005e) continue;
      view.setUint32(mac + 2, 0x5e000000 | view.getUint32(at) & 0x7fffff);
    }
  }

  /** Whether a MAC address is that of an IPv4 group which the packet lacks. Clusters make one of their own address. */
  #isFalseGroup(old: DataView, from: number, to: number): boolean {
    if (to - from !== 6 || old.getUint32(from) >>> 7 !== 0x01005e00 >>> 7) return false;
    const { numbers, end } = this.#findings, low = old.getUint32(from + 2) & 0x7fffff;
    for (let slot = 0; slot < end; slot += Slot.COUNT) {
      const at = numbers[slot + Slot.AT]!;
      if (numbers[slot] !== Action.IP || numbers[slot + Slot.END] !== at + 4 || at + 4 > this.#copy.end) continue;
      if (old.getUint8(at) >> 4 === 14 && (old.getUint32(at) & 0x7fffff) === low) return false;
    }
    return true;
  }

  #replaceHardware({ view, bytes }: Chunk, at: number, length: number): void {
    if (length !== 6) this.#pseudonyms.hardware(bytes.subarray(at, at + length));
    else if (this.#macs.replace(view, at)) this.#counts.macAddressCount++;
  }

  #replacePrefix({ view, bytes }: Chunk, at: number, bits: number): void {
    if (this.#ipv6.replace(view, at)) this.#counts.ipAddressCount++;
    for (let byte = bits >> 3; byte < 16; byte++) bytes[at + byte]! &= byte === bits >> 3 ? 0xff00 >> (bits & 7) : 0;
  }

  /** If a frame has ended with its check sequence, it still does. */
  #rewriteFcs(from: number, to: number): void {
    const { old, view, shift, end } = this.#copy, at = to - FCS_BYTES;
    if (to > end || at < this.#survey.payloadEnd || at <= from) return;
    const crcOf = ({ buffer, byteOffset }: DataView, start: number): number =>
      this.#crc32!(new Uint8Array(buffer, byteOffset + start, at - from), 0);
    if (crcOf(old, from) === old.getUint32(at, true)) view.setUint32(at + shift, crcOf(view, from + shift), true);
  }
}
