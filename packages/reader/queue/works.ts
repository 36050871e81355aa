import { IN_MEMORY } from "@capseek/index";
import { type Allowance, is, type QueueWork, type Shape } from "@capseek/parallel/queue";
import type { Extensions } from "../context.ts";
import type { SurveyTask } from "../set/survey.ts";
import { worksWith } from "../threads/works.ts";
import { scan, type ScanTask } from "./scan.ts";

const { big, bytes, count, either, flag, integer, list, optional, record, text } = is;

/** The shape of `Limits`, any of which may be left to its default. */
export const LIMITS: Shape = record({ maxBlockLength: optional(count), maxInterfaceBytes: optional(count) });

const RANGE = { from: count, to: integer };

const anyOf = (value: Shape): Shape => either(value, list(value));
const allOf = (value: Shape): Shape => optional(either(value, record({ all: list(value) })));

const ENTRANCE = record({
  ...{ offset: count, block: count, packet: count, interfaceCount: count },
  section: record({
    ...{ number: count, offset: count, firstBlock: count, header: bytes, interfaces: list(bytes) },
    recordHeaderLength: is.oneOf(undefined, 16, 20, 24, 28),
  }),
});

const SCAN = record({
  input: text,
  state: record({ size: count, stamp: text }),
  place: record({ sections: count, blocks: count, packets: count }),
  stretches: list(record({ ...RANGE, entrance: optional(ENTRANCE), runEnds: optional(list(count)) })),
  query: record({
    ...{ ...RANGE, packets: optional(list(record(RANGE))), section: optional(count) },
    ...{ since: optional(big), until: optional(big) },
    ...{ host: allOf(anyOf(text)), port: allOf(anyOf(either(text, count))) },
    ...{ flow: optional(anyOf(count)), flowKeys: optional(list(list(integer))) },
    ...{ filter: allOf(text), contains: allOf(either(text, bytes)), ignoreCase: flag },
  }),
  limits: LIMITS,
});

const SURVEY = record({
  ...{ path: text, size: count, index: text, writeIndex: flag },
  ...{ limits: LIMITS, flows: flag, rebuild: flag, publishUnder: optional(text) },
});

/** The reader's work for a worker on a queue, which touches nothing that `allowance` lacks. */
export function readerWorks(extensions: Extensions, allowance: Allowance): Record<string, QueueWork> {
  const { survey } = worksWith(extensions);
  return {
    survey: {
      shape: SURVEY,
      run(task: SurveyTask, signal) {
        allowance.checkInput(task.path);
        if (task.index !== IN_MEMORY) allowance.checkIndex(task.index!);
        if (task.publishUnder !== undefined) allowance.checkInput(`${task.publishUnder}.capseek/indexes`);
        return survey(task, signal);
      },
    },
    scan: {
      shape: SCAN,
      run(task: ScanTask, signal) {
        allowance.checkInput(task.input);
        return scan(task, extensions, signal);
      },
    },
  };
}
