/**
 * Where captures come from: callbacks, and adapters that give files, memory and streams one shape.
 *
 * @module
 */
export type { Checkpoint, Checkpoints, PassReport, Recording } from "./compression/checkpoints/checkpoint.ts";
export { loadCrc32 } from "./compression/gzip/crc32.ts";
export type { PassTask, PassThreads } from "./compression/pass/pass_task.ts";
export type { Handlers, MaybePromise, Whence } from "./handlers.ts";
export type { RemoteOptions } from "./http/http_source.ts";
export type { HttpOptions } from "./http/request.ts";
export { MemoryFile } from "./memory_file.ts";
export { isStillAt, sizeAt } from "./source/file_source.ts";
export { hasChanged, type Identity, stampsCompare } from "./source/identity.ts";
export { noteReadFailure, noteWalkEnd } from "./source/open_inputs.ts";
export {
  bucketAddressOf,
  type Input,
  type Inputs,
  isSpecialFile,
  namesMany,
  openSource,
  openStored,
  pathOf,
  urlOf,
} from "./source/open_source.ts";
export {
  allocate,
  canJump,
  contentLength,
  identityNow,
  interruptibly,
  keepFreedMemory,
  notSeekable,
  readBytes,
  readPieces,
  type Source,
  storedBytes,
} from "./source/source.ts";
export { spooled } from "./source/spool.ts";
export { EventLoopYielder, sleep } from "./system/event_loop.ts";
export { hasAccessList, isGranted, loadLibc } from "./system/libc.ts";
export { withEscapes } from "./system/system_path.ts";
export { Queue } from "./system/queue.ts";
export { attempt, errnoOf, orNothing, succeeds, systemError } from "./system/system_error.ts";
export { readLines } from "./source/read_lines.ts";
export { versionsWarning } from "./archives/locate.ts";
