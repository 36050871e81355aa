import {
  type AnyOption,
  type BlockCodec,
  builtInCodec,
  type ByteOrder,
  commentsOf,
  copyOf,
  plainSectionHeader,
  secretsName,
  type SectionContext,
  viewOf,
  type Warning,
  type WarningListener,
} from "@capseek/codec";
import { withWritableVersion } from "../transforms/writable_version.ts";

/** What is said when the specification's do-not-copy rule has been applied. */
export const NO_COPY_LEFT_OUT = "Custom blocks or options that are marked do-not-copy are left out";

/** What is said when packets are left out of a capture that counts drops packet by packet. */
export const DROPS_LEFT_OUT: Warning = {
  code: "NOT_COPIED",
  message: "Packets that are left out take their drop counts with them, so the output may report too few drops",
};

/** Where a block comes from and goes to. */
export interface Adaptation {
  readonly from: ByteOrder;
  readonly to: ByteOrder;
  /** Whether do-not-copy options stay. */
  readonly whole?: boolean;
  /** Of interface 0, for a Simple Packet. */
  readonly snapLength?: number;
  readonly codec: BlockCodec;
  readonly warn: WarningListener;
}

/** Whether an option may be carried into an edited file. */
export function isCopyable(option: { name: string }): boolean {
  return option.name !== "customTextNoCopy" && option.name !== "customDataNoCopy";
}

/**
 * A pcapng block for another section: in its byte order, without do-not-copy options, and with the padded lengths
 * that NTAR left out and other tools insist on. If none of that applies, these are the same bytes.
 */
export function adaptBlock(bytes: Uint8Array, { from, to, whole, snapLength, codec, warn }: Adaptation): Uint8Array {
  const block = codec.decode(bytes, from, snapLength);
  const all: readonly AnyOption[] = block.options;
  const options = whole ? all : all.filter(isCopyable);
  const little = from === "little";
  const unpadded = viewOf(bytes).getUint32(4, little) !== bytes.length;
  if (from === to && options.length === all.length && !(unpadded && block.kind === "simplePacket")) {
    if (!unpadded) return bytes;
    const corrected = copyOf(bytes);
    for (const at of [4, bytes.length - 4]) viewOf(corrected).setUint32(at, bytes.length, little);
    return corrected;
  }
  if (options.length < all.length) warn({ code: "NOT_COPIED", message: NO_COPY_LEFT_OUT });
  const opaque = block.kind === "unknown" || block.kind.startsWith("custom") ||
    options.some(({ name }) => name === "unknown" || name === "malformed");
  if (from !== to && opaque) {
    const message =
      "Vendor blocks and options keep their bytes, though the section they go into has another byte order";
    warn({ code: "NOT_COPIED", message });
  }
  return codec.encode({ ...block, options }, to, snapLength);
}

/** Tells the user that the output gives away decryption secrets. */
export function warnOfSecrets(warn: WarningListener, secretsType: number): void {
  warn({
    code: "SECRETS",
    message: `The output carries the input's ${secretsName(secretsType)}: whoever gets it can decrypt the traffic`,
  });
}

/** Whether a comment holds a TLS key log, as some tools put it there. */
export function hasKeyLog(comment: string): boolean {
  return /\b(CLIENT_RANDOM|[A-Z_]+_SECRET(_\d+)?) [\da-f]{64} [\da-f]{32}/i.test(comment);
}

/** Warns if a section's comments do. */
export function warnOfKeysInComments(section: SectionContext, warn: WarningListener): void {
  if (!commentsOf(sectionCommentsOf(section)).some(hasKeyLog)) return;
  const message = "The output carries the input's TLS keys in a section's comment: whoever gets it can decrypt the " +
    "traffic; --strip comments removes them";
  warn({ code: "SECRETS", message });
}

/** A Section Header Block for a copy of this section, which may be a pcap file. */
export function headerFor(section: SectionContext, adaptation: Omit<Adaptation, "from">): Uint8Array {
  if (section.pcap) return plainSectionHeader(adaptation.to);
  warnOfKeysInComments(section, adaptation.warn);
  return adaptBlock(withWritableVersion(section.header), { ...adaptation, from: section.byteOrder });
}

/** The comments and the copyable custom options of a section's header: what still holds once it is joined to others. */
export function sectionCommentsOf(section: SectionContext): AnyOption[] {
  const options: readonly AnyOption[] = section.pcap
    ? []
    : builtInCodec.decode(section.header, section.byteOrder).options;
  return options.filter(({ name }) => ["comment", "customText", "customData"].includes(name));
}
