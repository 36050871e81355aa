import { BlockType, builtInCodec, type Run, type Warning } from "@capseek/codec";

/** The codes of `if_tsresol` and `if_tsoffset`. */
const CLOCK_OPTIONS = [9, 14];

/** The length of an interface description without options. */
const PLAIN_INTERFACE_LENGTH = 20;

/** What in a run would make its packets come out other than expected, without stopping the reading. */
export function warningsIn(run: Run): Warning[] {
  const warnings: Warning[] = [];
  const { section } = run;
  if (run.opensSection && !section.supported) {
    const [major, minor] = [12, 14].map((at) => run.chunk.view.getUint16(run.starts[0]! + at, section.little));
    const message = `Section ${section.number} at offset ${section.offset} has version ${major}.${minor}; ` +
      "only version 1 is defined, so it is passed over";
    warnings.push({ code: "UNSUPPORTED_VERSION", message, offset: section.offset });
  }
  for (const index of run.others) {
    if (run.typeOf(index) !== BlockType.INTERFACE_DESCRIPTION) continue;
    const bytes = run.bytesOf(index);
    if (bytes.length === PLAIN_INTERFACE_LENGTH) continue;
    for (const option of builtInCodec.decode(bytes, section.byteOrder).options) {
      if (option.name !== "malformed" || !CLOCK_OPTIONS.includes(option.code)) continue;
      const offset = run.offsetOf(index);
      const message = `The interface at offset ${offset} has a malformed clock option (${option.problem}), ` +
        "so its times may be wrong";
      warnings.push({ code: "MALFORMED_BLOCK", message, offset });
    }
  }
  return warnings;
}
