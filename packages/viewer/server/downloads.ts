import fs from "node:fs";
import type { ServerResponse } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { CaptureError, invalid, messageOf, type WarningListener } from "@capseek/codec";
import { files } from "@capseek/protocols/files";
import type { Capture } from "@capseek/reader";
import { conversation } from "@capseek/streams";
import { Download } from "./download.ts";
import { chosenBy, packetIn, streamIn } from "./request.ts";
import { pinnedCapture, type Session, type Snapshot } from "./session.ts";
import type { Setup } from "./setup.ts";

const ANY_BYTES = "application/octet-stream";

/** One download under way. */
interface Job {
  readonly query: URLSearchParams;
  readonly setup: Setup;
  readonly snapshot: Snapshot;
  /** Reading it stops the job if a file has gone. */
  readonly capture: Capture;
  readonly signal: AbortSignal;
  begin(name: string, type: string): Download;
}

/** The two names differ, so that nobody sends an outsider the wrong file. */
export function downloadName(query: URLSearchParams): string {
  return query.has("anonymize") ? "anonymized.pcapng" : "selection.pcapng";
}

async function sendPackets({ query, setup, snapshot, capture, signal, begin }: Job): Promise<void> {
  const { selection } = await chosenBy(query, snapshot, setup),
    file = begin(downloadName(query), "application/x-pcapng");
  const output = { name: "the download", write: (bytes: Uint8Array) => file.write(bytes) };
  const anonymize = query.has("anonymize") ? setup.keyFile : undefined;
  await setup.slice(capture, output, { ...selection, format: "pcapng", anonymize, signal });
}

async function sendSide({ query, snapshot, capture, signal, begin }: Job): Promise<void> {
  const { packet, side, deep } = await streamIn(query, snapshot);
  if (!side) throw invalid("Cannot download both sides of a stream as one file: name a side");
  await using talk = await conversation(capture, packet, { deep, signal });
  await begin(`stream-${talk.number}-${side}.bin`, ANY_BYTES).writeAll(talk.readable(side));
}

/** A body of HTTP, under its hash. That is known only at its end, so it passes through a temporary file. */
async function sendFile({ query, snapshot, capture, signal, begin }: Job): Promise<void> {
  const hash = query.get("sha256") ?? "";
  if (!/^[\da-f]{64}$/.test(hash)) throw invalid(`Cannot use "${hash}" as a file's SHA-256`);
  const packets = [(await packetIn(query, snapshot)).number], saveTo = fs.mkdtempSync(join(tmpdir(), "capseek-"));
  try {
    for await (const _ of files(capture, { packets, indicator: hash, deep: query.has("deep"), saveTo, signal })) {
      return await begin(hash, ANY_BYTES).writeAll(fs.createReadStream(join(saveTo, hash)));
    }
    throw new CaptureError("NOT_FOUND", "Cannot save the file: some of its packets are no longer in the capture");
  } finally {
    fs.rmSync(saveTo, { recursive: true, force: true });
  }
}

/** The routes that answer with a file. */
export const DOWNLOADS: ReadonlyMap<string, (job: Job) => Promise<void>> = new Map([
  ["download", sendPackets],
  ["stream-download", sendSide],
  ["file-download", sendFile],
]);

/** Answers such a route. A download is whole or it fails, and a browser does not show why, so the page is told. */
export async function download(
  route: string,
  { query, response, signal: gone }: { query: URLSearchParams; response: ServerResponse; signal: AbortSignal },
  { session, setup }: { session: Session; setup: Setup },
): Promise<void> {
  const lost = new AbortController(), signal = AbortSignal.any([gone, lost.signal]);
  const onWarning: WarningListener = ({ code, message }) => {
    if (code === "FILE_GONE") lost.abort(new CaptureError("CHANGED", message.replace(/, so its .*/, "")));
  };
  let file: Download | undefined;
  const begin: Job["begin"] = (name, type) => file = new Download(response, { name, type }, signal);
  try {
    const snapshot = await session.refreshed(), capture = pinnedCapture(snapshot.reader, { onWarning });
    await DOWNLOADS.get(route)!({ query, setup, snapshot, capture, signal, begin });
    signal.throwIfAborted();
    file!.end();
  } catch (error) {
    const time = new Date().toISOString().slice(11, 19);
    if (!gone.aborted) {
      session.tell(`The download of ${time} UTC has failed, so discard what it has left: ${messageOf(error)}`);
    }
    throw error;
  }
}
