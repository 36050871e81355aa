import { CaptureError } from "@capseek/codec";
import { IN_MEMORY } from "@capseek/index";
import { type AllowedPaths, is, type QueueHandler, type Shape } from "@capseek/parallel/queue";
import type { Extensions } from "../reader.ts";
import type { RunMatches } from "../scan/finds.ts";
import type { ScanTask } from "../scan/task.ts";
import type { ExamineTask } from "../set/examine_task.ts";
import { taskHandlersWith } from "../threads/task_handlers.ts";

/** The finds of a scan, in order; or why the worker cannot speak for the file that was planned. */
export type ScanResult = readonly RunMatches[] | "missing" | "different";

const { big, bytes, count, either, flag, integer, list, optional, record, text } = is;

/** The shape of `Limits`, any of which may be left to its default. */
export const LIMITS: Shape = record({
  maxBlockLength: optional(count),
  maxInterfaceBytes: optional(count),
  maxFlows: optional(count),
});

const RANGE = { from: count, to: integer };

const anyOf = (value: Shape): Shape => either(value, list(value));
const allOf = (value: Shape): Shape => optional(either(value, record({ all: list(value) })));

const POSITION = record({
  ...{ offset: count, block: count, packet: count, interfaceCount: count },
  section: record({
    ...{ number: count, offset: count, firstBlock: count, header: bytes, interfaces: list(bytes) },
    recordHeaderLength: is.oneOf(undefined, 16, 20, 24, 28),
  }),
});

const QUERY = record({
  ...{ ...RANGE, packets: optional(list(record(RANGE))), section: optional(count) },
  ...{ since: optional(big), until: optional(big) },
  ...{ host: allOf(anyOf(text)), port: allOf(anyOf(either(text, count))) },
  ...{ flow: optional(anyOf(count)), flowKeys: optional(list(list(integer))) },
  ...{ filter: allOf(text), contains: allOf(either(text, bytes)), ignoreCase: flag },
});

const SCAN = record({
  input: text,
  state: record({ size: count, stamp: text }),
  ranges: list(
    record({ from: count, to: optional(count), knownPosition: optional(POSITION), runEnds: optional(list(count)) }),
  ),
  job: record({
    ...{ name: is.oneOf("match"), query: QUERY, blocks: list(record(RANGE)) },
    place: optional(record({ sections: count, blocks: count, packets: count })),
  }),
  limits: LIMITS,
});

const EXAMINE = record({
  ...{ path: text, size: count, index: text, writeIndex: flag },
  ...{ limits: LIMITS, features: list(text), rebuild: flag, publishUnder: optional(text) },
});

/** The reader's work for a worker on a queue, which touches nothing that `allowed` lacks. */
export function readerQueueHandlers(extensions: Extensions, allowed: AllowedPaths): Record<string, QueueHandler> {
  const { examineFile, scan } = taskHandlersWith(extensions);
  return {
    examineFile: {
      shape: EXAMINE,
      run(task: ExamineTask, signal) {
        allowed.checkInput(task.path);
        if (task.index !== IN_MEMORY) allowed.checkIndex(task.index!);
        if (task.publishUnder !== undefined) allowed.checkInput(`${task.publishUnder}.capseek/indexes`);
        return examineFile(task, signal);
      },
    },
    scan: {
      shape: SCAN,
      async run(task: ScanTask, signal): Promise<ScanResult> {
        allowed.checkInput(task.input);
        try {
          return (await scan(task, signal))?.rest as RunMatches[] | undefined ?? "different";
        } catch (error) {
          const code = error instanceof CaptureError ? error.code : "";
          if (code === "NOT_FOUND") return "missing";
          // The caller has read the file as a capture, so this is not what it saw.
          if (["CHANGED", "NOT_A_CAPTURE", "TRUNCATED", "MALFORMED"].includes(code)) return "different";
          throw error;
        }
      },
    },
  };
}
