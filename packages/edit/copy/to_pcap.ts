import {
  builtInCodec,
  CaptureError,
  type CaptureInterface,
  type PacketFields,
  SECOND_NS,
  secretsName,
  secretsTypeOf,
  type SectionContext,
  type WarningListener,
} from "@capseek/codec";
import { effectiveSnapLength, sameRecords } from "@capseek/writer";
import { type Copying, warnNotCopied } from "./copy_rules.ts";
import { SplitTime } from "./split_time.ts";

const time = new SplitTime();

/** The interface options that live on in a pcap file's header and times. */
const KEPT_OPTIONS = ["timestampResolution", "timestampOffset", "fcsLength"];

/** Says that something has been left out because the target is classic pcap. */
export function warnOfPcap({ rules }: { rules: { warn: WarningListener } }): void {
  const message = "pcap has no place for comments, options, interface details, names, statistics or other " +
    "blocks, so those of the input are left out; pcapng keeps them";
  rules.warn({ code: "NOT_COPIED", message });
}

/** Says which kind of keys has been left out with this Decryption Secrets Block. */
export function warnOfSecretsInPcap(block: Uint8Array, little: boolean, warn: WarningListener): void {
  const name = secretsName(secretsTypeOf(block, little));
  warn({ code: "NOT_COPIED", message: `pcap cannot hold the input's ${name}; pcapng keeps them` });
}

/** Says so if a section's header tells more than which program wrote it, since pcap cannot keep that. */
export function warnOfHeaderInPcap({ pcap, header, byteOrder }: SectionContext, warn: WarningListener): void {
  const options: readonly { name: string }[] = pcap ? [] : builtInCodec.decode(header, byteOrder).options;
  if (options.some(({ name }) => name !== "application")) warnOfPcap({ rules: { warn } });
}

/** Writes the pcap header for an interface, or checks that the one there is can hold its packets. */
export function admitToPcap(copying: Copying, described: CaptureInterface): void {
  copying.target.admitToPcap(described);
  warnOfHeaderInPcap(copying.source, copying.rules.warn);
  if (described.options.some(({ name }) => !KEPT_OPTIONS.includes(name))) warnOfPcap(copying);
  if (SECOND_NS % described.ticksPerSecond !== 0n) warnNotCopied(copying, "Times are rounded down to nanoseconds");
}

/** Whether the source's records are valid in the target, byte for byte. */
export function recordsFit({ source, target }: Copying): boolean {
  return source.pcap !== undefined && target.pcap !== undefined && sameRecords(source.pcap, target.pcap) &&
    effectiveSnapLength(source.pcap) <= effectiveSnapLength(target.pcap);
}

/** Writes a packet that has a time as a record of the pcap target. */
export function putAsRecord(copying: Copying, fields: PacketFields): void {
  const { target } = copying;
  const limit = effectiveSnapLength(target.pcap!);
  if (fields.capturedLength > limit && effectiveSnapLength(fields.interface) > limit) {
    const message =
      `Cannot put a packet of ${fields.capturedLength} bytes in this pcap file: its snap length is ${limit}`;
    throw new CaptureError("UNSUPPORTED", message, { offset: fields.run.chunk.offset + fields.at });
  }
  if (fields.hasOptions) warnOfPcap(copying);
  const { ticksPerSecond } = target.pcap!;
  if (time.load(fields) && time.ticksPerSecond <= ticksPerSecond) {
    const fraction = time.fraction * (ticksPerSecond / time.ticksPerSecond);
    if (target.putOrdinaryRecord(time.seconds, fraction, fields)) return;
  }
  target.putRecord(fields.timestampNs!, fields);
}
