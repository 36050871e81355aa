import {
  CaptureError,
  detectFormat,
  DETECTION_BYTES,
  DIAGNOSIS_BYTES,
  type Format,
  isTextModePcap,
  notACapture,
} from "@capseek/codec";
import type { Source } from "@capseek/handlers";

/** A tar header's signature lies within this many bytes. A pipe is not waited on for more. */
const ENOUGH_TO_DIAGNOSE = 512;

/** An input has no bytes at all. Among several inputs that is no failure, so it can be told from other errors. */
export class EmptyInput extends CaptureError {
  readonly inputName: string;

  constructor(name: string) {
    const { code, message } = notACapture(name, new Uint8Array(0));
    super(code, message, { offset: 0 });
    this.inputName = name;
  }
}

/** The source's format by its first bytes. Throws an error that says what it is instead, if it is no capture. */
export async function sniff(source: Source): Promise<Format> {
  const head = new Uint8Array(DIAGNOSIS_BYTES);
  const first = head.subarray(0, await source.read(head, 0, DETECTION_BYTES));
  const format = detectFormat(first);
  if (format === "pcap" && isTextModePcap(first)) throw notACapture(source.name, first);
  if (format) return format;
  const count = await source.read(head, 0, ENOUGH_TO_DIAGNOSE);
  if (count === 0 && !source.ending) throw new EmptyInput(source.name);
  if (count >= DETECTION_BYTES || !source.ending) throw notACapture(source.name, head.subarray(0, count));
  const { cut, problem } = source.ending;
  throw new CaptureError(cut ? "TRUNCATED" : "MALFORMED", `Cannot read ${source.name}: ${problem}`, { offset: count });
}
