import { endpointText } from "@capseek/codec/text";
import type { ConversationHeading, SideName, StreamPart } from "@capseek/streams";
import { stdout } from "../terminal.ts";
import { hexDump, plural, toBase64, visible } from "./format.ts";
import type { TimeFormatter } from "./line_buffer.ts";

/** Prints a conversation's parts as they come. */
export interface PartPrinter {
  print(part: StreamPart): void;
  /** Writes all that waits, and ends the open line. More parts may follow. */
  end(): void;
}

const MARKS: Record<SideName, string> = { client: ">", server: "<" };

/** Raw bytes are written in pieces of this size. */
const RAW_BYTES = 256 * 1024;

function printHeading(heading: ConversationHeading): void {
  const { number, protocol, client, clientPort, server, serverPort, lacksStart } = heading;
  const [from, to] = [endpointText(client, clientPort), endpointText(server, serverPort)];
  stdout.line(`Conversation ${number}, ${protocol}: client > ${from}, server < ${to}`);
  if (lacksStart) stdout.line("Its start is not in the capture, so more may have been said before");
}

function printGap({ side, missingBytes }: StreamPart): void {
  stdout.line(`${MARKS[side]}! ${plural(missingBytes, "byte")} missing`);
}

/** How the lines that begin in a part start: with its side's mark, and its time if times are shown. */
function prefixOf({ side, timestampNs }: StreamPart, timeText: TimeFormatter | undefined): string {
  return timeText ? `${MARKS[side]} ${timeText(timestampNs)}` : MARKS[side];
}

/** Every line starts with its side's mark, so that no text from the wire can pass for the other side's, or for a gap. */
export function textPrinter(conversation: ConversationHeading, timeText?: TimeFormatter): PartPrinter {
  printHeading(conversation);
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  let currentSide: SideName = "client";
  let prefix = "";
  let isLineOpen = false;
  /** A carriage return at the end of a part may be half of a line's end. */
  let held = "";
  const write = (text: string): void => {
    for (const [at, line] of text.split(/\r?\n/).entries()) {
      if (at > 0) stdout.write(isLineOpen ? "\n" : `${prefix}\n`);
      isLineOpen &&= at === 0;
      if (line === "") continue;
      const shown = line.split("\t").map((piece) => visible(piece.replace(/[\p{Cc}\ufffd]/gu, "."))).join("\t");
      stdout.write(isLineOpen ? shown : `${prefix} ${shown}`);
      isLineOpen = true;
    }
  };
  const end = (): void => {
    write(held + decoder.decode());
    if (isLineOpen) stdout.line();
    [held, isLineOpen] = ["", false];
  };
  return {
    print(part) {
      if (part.side !== currentSide || part.missingBytes > 0 || conversation.protocol !== "TCP") end();
      currentSide = part.side;
      if (part.missingBytes > 0) return printGap(part);
      prefix = prefixOf(part, timeText);
      const text = held + decoder.decode(part.data, { stream: true });
      held = text.endsWith("\r") ? "\r" : "";
      write(text.slice(0, text.length - held.length));
    },
    end() {
      end();
      stdout.flush();
    },
  };
}

/** Offsets count each side's bytes, the missing ones included. */
export function hexPrinter(conversation: ConversationHeading, timeText?: TimeFormatter): PartPrinter {
  printHeading(conversation);
  return {
    print(part) {
      if (part.missingBytes > 0) printGap(part);
      const prefix = prefixOf(part, timeText);
      for (const line of hexDump(part.data, { offset: part.offset, digits: 8 })) stdout.line(`${prefix} ${line}`);
    },
    end: stdout.flush,
  };
}

/** One object for each part, with its data in base64. */
export function jsonPrinter({ number: conversation }: ConversationHeading): PartPrinter {
  return {
    print({ side, offset, packet, timestampNs, data: bytes, missingBytes }) {
      const data = toBase64(bytes);
      stdout.json({ side, offset, packet, timestampNs, length: bytes.length, missingBytes, data, conversation });
    },
    end: stdout.flush,
  };
}

/** The bytes alone. */
export function rawPrinter(): PartPrinter {
  const buffer = new Uint8Array(RAW_BYTES);
  let used = 0;
  const end = (): void => {
    const bytes = buffer.subarray(0, used);
    used = 0;
    stdout.bytes(bytes);
  };
  return {
    print({ data }) {
      if (used + data.length > buffer.length) end();
      if (data.length > buffer.length) return stdout.bytes(data);
      buffer.set(data, used);
      used += data.length;
    },
    end,
  };
}
