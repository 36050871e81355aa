/**
 * Writing captures: create, overwrite and append, refusing whatever would make a bad file.
 *
 * ```ts
 * import { MemoryFile } from "@capseek/handlers";
 * import { openWriter } from "@capseek/writer";
 *
 * await using writer = await openWriter(new MemoryFile(), "w");
 * const section = await writer.createSection();
 * await section.addInterface({ linkType: 1 });
 * await section.writePacket({ timestampNs: 0n, data: new Uint8Array(60) });
 * ```
 *
 * @module
 */
export type { AppendSettings } from "./append_target.ts";
export * from "./buffered_output.ts";
export * from "./capture_writer.ts";
export { effectiveSnapLength, libpcapObjection } from "./libpcap_check.ts";
export * from "./raw_section.ts";
export * from "./raw_writer.ts";
export type { NewInterface, NewPacket, SectionWriter } from "./section_writer.ts";
export { checkingName } from "./name_check.ts";
