/**
 * Reading a capture: the `Reader` that other packages build on, cursors over sections and blocks, random access, and selections in either direction.
 *
 * ```ts
 * import { openCapture } from "@capseek/reader";
 *
 * await using capture = await openCapture("testdata/loopback.pcapng");
 * console.log((await capture.packet(-1))?.number);
 * ```
 *
 * @module
 */
export type { BatchQuery, Capture, IndexReport } from "./capture.ts";
export { captureOver, readerIfOpen, readerOf } from "./capture_of_reader.ts";
export {
  type Extensions,
  READ_OPTIONS,
  ReadContext,
  type ReadOptions,
  type Resolved,
  type TimeText,
} from "./context.ts";
export type { Section } from "./cursors/section.ts";
export { EmptyInput } from "./file/sniff.ts";
export { type FollowOptions, followPath } from "./follow.ts";
export { openCapture, type OpenOptions, openReader } from "./open_capture.ts";
export type { Bounds, Narrowing, Range } from "./plan/plan.ts";
export { firstRun, walk } from "./plan/walk.ts";
export type { Reader, TimeMark } from "./reader.ts";
export { type Totals, totalsOf } from "./reader.ts";
export { type Entrance, entranceAt, positionAt } from "./scan/entrance.ts";
export { localFileOf, reread } from "./scan/reread.ts";
export type { Visitor } from "./scan/task.ts";
export { type ScannedRun, sharedScan } from "./scan/shared_scan.ts";
export type { BlockQuery } from "./select/list_blocks.ts";
export { PacketSet } from "./select/packet_set.ts";
export { select } from "./select/select.ts";
export {
  allOf,
  type Condition,
  type Instant,
  type Matcher,
  type MatchQuery,
  namesDomain,
  type PacketQuery,
  readsTwice,
  SELECTION,
  type Selection,
  selectsBeyond,
  selectsConversations,
  type TimeBound,
  withoutConversations,
} from "./select/selection.ts";
export { resolveTimes } from "./select/settle.ts";
export { TimeWindow } from "./select/time_window.ts";
export type { FileBreak, FileSummary, InterfaceSummary, SectionSummary, Summary, SummaryOptions } from "./summary.ts";
export { mayLoad } from "./threads/pool_for.ts";
