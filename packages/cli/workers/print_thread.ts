/** What a worker thread runs to print packets. */
import { serveReading } from "@capseek/capseek/serve_reading";
import { formatTime, type Packet, packetsOf } from "@capseek/codec";
import type { OutputJob, OutputMaker } from "@capseek/reader";
import { LineBuffer } from "../text/line_buffer.ts";
import { cellsWriter, type PrintJob, recordLine } from "../text/packet_rows.ts";

/** What makes the lines of some packets; none if they would widen a column, which takes the main thread and a new job. */
async function layoutFor({ style, columns }: PrintJob): Promise<(packets: Packet[]) => Uint8Array | undefined> {
  if (!columns) {
    const [lineOf, encoder] = [recordLine(style), new TextEncoder()];
    return (packets) => encoder.encode(`${packets.map(lineOf).join("\n")}\n`);
  }
  const timeText = style.tz === undefined ? formatTime : (await import("@capseek/times")).timeFormatter(style.tz);
  const [buffer, write] = [new LineBuffer(columns.right, columns.widths), cellsWriter(style, timeText)];
  return (packets) => buffer.linesOf(packets, write);
}

async function printerFor(job: OutputJob): Promise<OutputMaker> {
  const linesOf = await layoutFor(job as PrintJob), parts: Uint8Array[] = [];
  return {
    add(run, indexes, keep) {
      const lines = linesOf(packetsOf(run, indexes));
      if (lines) parts.push(keep(lines));
      return lines !== undefined;
    },
    take: () => ({ parts: parts.splice(0) }),
  };
}

await serveReading({ outputMakerFor: printerFor });
