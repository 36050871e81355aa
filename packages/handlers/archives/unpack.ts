/** A compressed tar can be read only from its start, so it is decompressed once, into a temporary file with no name. */
import fs from "node:fs";
import { clearTimeout, setTimeout } from "node:timers";
import { type Compression, decodeText } from "@capseek/codec";
import { BrokenStream } from "../compression/compressed_input.ts";
import { decompress } from "../compression/decompress.ts";
import { FileSource } from "../source/file_source.ts";
import { readBytes, type Source } from "../source/source.ts";
import { Spool } from "../source/spool.ts";
import { EventLoopYielder } from "../system/event_loop.ts";
import { orNothing } from "../system/system_error.ts";
import { partOf } from "./part_of.ts";
import type { Unpacked } from "./table.ts";

/** A process that lives on gives the space back when it has not read from it for this long. */
const IDLE_MS = 60_000;

/** All archives share one file, so that a folder of them takes one descriptor. */
let store: { readonly spool: Spool; readonly uuid: string; end: number } | undefined;
let users = 0;
let timer: ReturnType<typeof setTimeout> | undefined;

/** Keeps the store until the result is called. */
function hold(): () => void {
  clearTimeout(timer);
  users++;
  let held = true;
  return () => {
    if (!held) return;
    held = false;
    if (--users > 0) return;
    timer = setTimeout(() => {
      store?.spool.file.close();
      store = undefined;
    }, IDLE_MS).unref();
  };
}

/** Decompresses a whole file into the store. Calls must not overlap. */
export async function unpack(file: Source, compression: Compression, signal?: AbortSignal): Promise<Unpacked> {
  if (!store) {
    const uuid = crypto.randomUUID();
    store = { spool: new Spool(), uuid, end: uuid.length };
  }
  const { spool, uuid, end: offset } = store;
  const [release, eventLoop] = [hold(), new EventLoopYielder()];
  let size = 0;
  try {
    spool.write(new TextEncoder().encode(uuid), 0);
    for await (const piece of decompress(file, compression)) {
      spool.write(piece, offset + size);
      size += piece.length;
      await eventLoop.yieldIfDue();
      signal?.throwIfAborted();
    }
    store.end += size;
    return { uuid, fd: spool.file.fd, offset, size };
  } catch (error) {
    if (!(error instanceof BrokenStream)) {
      orNothing(() => fs.ftruncateSync(spool.file.fd, offset));
      throw error;
    }
    const message = `Cannot read ${file.name} beyond offset ${size} of its tar archive: ${error.message}`;
    store.end += size;
    const damage = { code: error.ending.cut ? "TRUNCATED" : "MALFORMED", message, offset: size } as const;
    return { uuid, fd: spool.file.fd, offset, size, damage };
  } finally {
    release();
  }
}

/** What `unpack` made in this thread or, on Linux, in another; `undefined` if that is gone. */
export async function openUnpacked(unpacked: Unpacked, name: string): Promise<Source | undefined> {
  if (store?.uuid === unpacked.uuid) return { ...partOf(store.spool.file, unpacked, name), close: hold() };
  const path = `/proc/self/fd/${unpacked.fd}`;
  const file = orNothing(() => fs.statSync(path).isFile() && new FileSource(path, fs.openSync(path, "r")));
  if (!file) return undefined;
  if (decodeText(await readBytes(file, 0, unpacked.uuid.length)) === unpacked.uuid) return partOf(file, unpacked, name);
  await file.close();
  return undefined;
}
