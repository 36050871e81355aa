import {
  type AnyOption,
  type BlockCodec,
  BlockType,
  decodeAt,
  type DecodedBlock,
  isPacketType,
  largestPacket,
  OVERRUN,
  PacketFields,
  type Run,
  storedBytesOf,
  USUAL_SNAP_LENGTH,
} from "@capseek/codec";

/** Something wrong with a block whose framing is whole. */
export interface Flaw {
  readonly index: number;
  readonly message: string;
  /** Set for damage: how much has to go for the rest to be valid. Without it, the flaw is harmless. */
  readonly remove?: "block" | "last option";
}

const strictText = new TextDecoder("utf-8", { fatal: true });

/** Checks every block, option and interface reference in a run. Flaws come in block order. */
export function inspectRun(run: Run, codec: BlockCodec): Flaw[] {
  const flaws: Flaw[] = [];
  if (!run.section.supported) return flaws;
  const { section: { pcap, little }, chunk: { view }, starts } = run;
  const fields = run.packetCount > 0 ? new PacketFields(run) : undefined;
  let declared = run.opensSection ? 0 : run.start.interfaceCount;
  for (let index = 0; index < run.count; index++) {
    const type = run.typeOf(index);
    if (type === BlockType.INTERFACE_DESCRIPTION) declared++;
    if (!pcap && view.getUint32(starts[index]! + 4, little) % 4 !== 0) {
      flaws.push({
        index,
        message: "the block's length leaves out its padding, as NTAR wrote it; slice corrects that for other tools",
      });
    }
    if (isPacketType(type)) {
      const message = lengthFlaw(fields!.load(index));
      if (message) flaws.push({ index, message });
      if (!fields!.hasOptions) continue;
    }
    flaws.push(...blockFlaws(decodeAt(run, index, codec), declared, codec).map((flaw) => ({ index, ...flaw })));
  }
  return flaws;
}

function lengthFlaw(
  { capturedLength, originalLength, interface: { snapLength, linkType } }: PacketFields,
): string | undefined {
  if (capturedLength > USUAL_SNAP_LENGTH && capturedLength > largestPacket(linkType)) {
    return "the packet is larger than other tools accept";
  }
  if (capturedLength > originalLength) return "the packet has more bytes than its original length";
  return snapLength !== 0 && capturedLength > snapLength ? "the packet has more bytes than the snap length" : undefined;
}

function blockFlaws(block: DecodedBlock, declared: number, codec: BlockCodec): Omit<Flaw, "index">[] {
  if (block.kind === "unknown") {
    return block.problem ? [{ message: `the block's content is invalid: ${block.problem}`, remove: "block" }] : [];
  }
  if (block.kind === "interfaceStatistics" && block.interfaceId >= declared) {
    return [{
      message: `the statistics are for interface ${block.interfaceId}, which is not declared`,
      remove: "block",
    }];
  }
  const options: readonly (AnyOption & { problem?: string })[] = block.options;
  return [
    ...options.filter(({ name }) => name === "malformed").map(({ code, problem }) => ({
      message: `option ${code} is malformed: ${problem}`,
      remove: problem!.startsWith(OVERRUN) ? "last option" as const : undefined,
    })),
    ...options.filter((option) =>
      typeof option.value === "string" && option.value.includes("\ufffd") && !isUtf8(option)
    )
      .map(({ name }) => ({ message: `the option "${name}" is not UTF-8` })),
    ...codec.repeatedOptions(block).map((name) => ({
      message: `the option "${name}" is repeated, and may appear once`,
    })),
  ];
}

function isUtf8(option: AnyOption): boolean {
  try {
    return strictText.decode(storedBytesOf(option)) !== undefined;
  } catch {
    return false;
  }
}
