import { type Flow, flows } from "@capseek/flows";
import type { Sink } from "@capseek/handlers/sink";
import type { Capture, PacketQuery } from "@capseek/reader";
import { type Column, ParquetFile, type Value } from "./parquet/parquet_file.ts";
import type { Times } from "./times.ts";

/** SQL's columns, then both times as timestamps. */
function flowColumns(times: Times, partOf: string | undefined): (Column & { read(flow: Flow): Value })[] {
  return [
    { name: "number", type: "int64", read: (flow) => flow.number },
    { name: "protocol", type: "text", read: (flow) => flow.protocol },
    { name: "source", type: "text", read: (flow) => flow.source },
    { name: "source_port", type: "int32", read: (flow) => flow.sourcePort },
    { name: "destination", type: "text", read: (flow) => flow.destination },
    { name: "destination_port", type: "int32", read: (flow) => flow.destinationPort },
    { name: "packet_count", type: "int64", read: (flow) => flow.packetCount },
    { name: "bytes", type: "int64", read: (flow) => flow.bytes },
    { name: "earliest_ns", type: "nanoseconds", read: (flow) => times.nanoseconds(flow.earliestNs) },
    { name: "latest_ns", type: "nanoseconds", read: (flow) => times.nanoseconds(flow.latestNs) },
    { name: "earliest_time", type: "timestamp", read: (flow) => times.microseconds(flow.earliestNs) },
    { name: "latest_time", type: "timestamp", read: (flow) => times.microseconds(flow.latestNs) },
    ...partOf === undefined ? [] : [{ name: "file", type: "text" as const, read: () => partOf }],
  ];
}

/** Writes a row for each flow of the selection. The file is yet to be finished. */
export async function writeFlows(
  capture: Capture<unknown>,
  sink: Sink,
  { query, times, partOf }: { query: PacketQuery; times: Times; partOf?: string },
): Promise<ParquetFile> {
  const columns = flowColumns(times, partOf);
  const file = await ParquetFile.open(sink, columns);
  for await (const flow of flows(capture, query)) {
    for (let column = 0; column < columns.length; column++) file.set(column, columns[column]!.read(flow));
    if (file.endRow()) await file.flush();
  }
  return file;
}
