/**
 * Reading a capture: the `Reader` that other packages build on, cursors, random access and selections.
 *
 * @module
 */
export type { BatchQuery, BlockQuery, Capture, IndexReport } from "./capture.ts";
export { captureOver, readerIfOpen, readerOf } from "./capture_of_reader.ts";
export type { Section } from "./cursors/section.ts";
export { EmptyInput } from "./file/sniff.ts";
export { followPath } from "./follow.ts";
export type { FollowOptions } from "./follow/options.ts";
export { openCapture, openReader } from "./open_capture.ts";
export { retryingIfStale } from "./parts/retry.ts";
export type { Narrowing, Range } from "./plan/plan.ts";
export { firstRun, walk } from "./plan/walk.ts";
export { type OpenOptions, READ_OPTIONS, type ReadOptions } from "./read_options.ts";
export { type EarliestTime, type Extensions, ReadContext, type Reader, type Resolved } from "./reader.ts";
export { type Totals, totalsOf } from "./reader.ts";
export type { Keep, MadeOutput, OutputJob, OutputMaker, SharedOutput } from "./scan/output.ts";
export { fromPlainPosition, type PlainPosition, toPlainPosition } from "./scan/plain_position.ts";
export { localFileOf, reread } from "./scan/reread.ts";
export { type ScannedRun, sharedScan } from "./scan/shared_scan.ts";
export type { Visitor } from "./scan/visitor.ts";
export { type Seekable, seekableIf } from "./seekable.ts";
export type { Picked } from "./select/context_blocks.ts";
export type { MatchQuery } from "./select/match_query.ts";
export type { Matcher } from "./select/matcher.ts";
export { PacketSet } from "./select/packet_set.ts";
export { select, windowOf } from "./select/select.ts";
export {
  allOf,
  type Condition,
  type Instant,
  isGiven,
  namesDomain,
  type PacketQuery,
  readsTwice,
  SELECTION,
  type Selection,
  selectsBeyond,
  selectsByFlow,
  selectsConversations,
  type TimeBound,
  withoutConversations,
} from "./select/selection.ts";
export { resolveTimes } from "./select/settled_query.ts";
export { TimeWindow } from "./select/time_window.ts";
export type { FileBreak, FileSummary, InterfaceSummary, SectionSummary, Summary, SummaryOptions } from "./summary.ts";
export { mayLoad } from "./threads/pool_for.ts";
export { type BasicTotals, totalsAlong } from "./totals_along.ts";
