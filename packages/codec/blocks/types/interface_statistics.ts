import { BlockType } from "../block_type.ts";
import { type OptionDefinition, u64Option } from "../option_definition.ts";
import type { BlockPlugin } from "../plugin.ts";

/** The fields of an Interface Statistics Block. */
export interface InterfaceStatisticsFields {
  interfaceId: number;
  /** When the counters were read, in the interface's own ticks. */
  ticks: bigint;
}

/** The `isb_` options. The counters run from the start of the capture. */
export interface InterfaceStatisticsOptions {
  /** When the capture began, in the interface's own ticks. */
  startTicks: bigint;
  /** When it ended, likewise. */
  endTicks: bigint;
  /** Packets that the interface received. */
  received: bigint;
  /** Packets that the interface dropped for lack of resources. */
  interfaceDropped: bigint;
  /** Packets that the capture filter accepted. */
  filterAccepted: bigint;
  /** Packets that the operating system dropped. */
  osDropped: bigint;
  /** Packets that reached the capturing program. */
  delivered: bigint;
}

function ticksOption(code: number): OptionDefinition<bigint> {
  return { code, decode: (reader) => reader.ticks(), encode: (value, writer) => writer.ticks(value) };
}

/** The Interface Statistics Block. */
export const interfaceStatistics: BlockPlugin<
  "interfaceStatistics",
  InterfaceStatisticsFields,
  InterfaceStatisticsOptions
> = {
  type: BlockType.INTERFACE_STATISTICS,
  kind: "interfaceStatistics",
  options: {
    startTicks: ticksOption(2),
    endTicks: ticksOption(3),
    received: u64Option(4),
    interfaceDropped: u64Option(5),
    filterAccepted: u64Option(6),
    osDropped: u64Option(7),
    delivered: u64Option(8),
  },
  decode: (body) => ({ interfaceId: body.u32(), ticks: body.ticks() }),
  encode: (fields, body) => body.u32(fields.interfaceId).ticks(fields.ticks),
};
