import {
  type AnyOption,
  BlockType,
  builtInCodec,
  CaptureError,
  Chunk,
  commentFromBytes,
  concat,
  copyOf,
  detectFormat,
  DETECTION_BYTES,
  type Limits,
  measureBlock,
  notACapture,
  resolveLimits,
  SectionContext,
  storedBytesOf,
} from "@capseek/codec";
import { type CaptureTarget, targetDocument, withTargetDocument } from "./capture_target.ts";
import { VersionCorrector } from "./transforms/writable_version.ts";

/** Changes to a capture's first section header. */
export interface HeaderEdit {
  /** Added after the comments that are there. */
  readonly comments?: readonly string[];
  /** Written into the first comment, in place of any earlier capture target. */
  readonly target?: Partial<CaptureTarget>;
}

/** The error for annotating classic pcap. */
export function pcapHasNoComments(): CaptureError {
  const message = "Cannot add comments to classic pcap, which has none: convert it with capseek slice --format pcapng";
  return new CaptureError("UNSUPPORTED", message);
}

/**
 * A stream that edits the first section header of the pcapng written to it. All else passes through unchanged, except
 * that sections of version 1.2 become 1.0, as the specification demands of a writer.
 *
 * @example Usage
 * ```ts
 * import { createStreamEditor } from "capseek";
 *
 * const editor = createStreamEditor({ comments: ["from edge1"] });
 * await Deno.writeFile("edited.pcapng", (await Deno.open("huge.pcapng")).readable.pipeThrough(editor));
 * ```
 */
export function createStreamEditor(
  edit: HeaderEdit,
  options: { limits?: Partial<Limits> } = {},
): TransformStream<Uint8Array, Uint8Array> {
  const limits = resolveLimits(options.limits);
  /** What has come so far, until the header is whole. */
  let held: Uint8Array[] | undefined = [];
  let heldBytes = 0;
  let needed = DETECTION_BYTES;
  const versions = new VersionCorrector();
  return new TransformStream({
    async transform(piece, controller) {
      piece = versions.correct(piece);
      if (!held) return controller.enqueue(piece);
      held.push(copyOf(piece));
      if ((heldBytes += piece.length) < needed) return;
      const bytes = concat(held);
      const format = detectFormat(bytes);
      if (format !== "pcapng") throw format ? pcapHasNoComments() : notACapture("the stream", bytes);
      const length = measureBlock(new Chunk(bytes, 0, false), 0, true, limits);
      if (typeof length !== "number") {
        if (length.kind === "short") {
          needed = length.length;
          return;
        }
        throw new CaptureError(length.code, `Cannot read block at offset 0: ${length.problem}`, { offset: 0 });
      }
      held = undefined;
      controller.enqueue(await editHeader(bytes.subarray(0, length), edit));
      if (bytes.length > length) controller.enqueue(bytes.subarray(length));
    },
    flush() {
      if (!held) return;
      const message = `Cannot edit the section header: the stream ends inside it, after ${heldBytes} bytes`;
      throw new CaptureError("TRUNCATED", message, { offset: 0 });
    },
  });
}

/** A Section Header Block with the edit made. */
export async function editHeader(header: Uint8Array, { comments = [], target }: HeaderEdit): Promise<Uint8Array> {
  if (comments.length === 0 && !target) return header;
  const { byteOrder, supported } = new SectionContext({ number: 1, offset: 0, firstBlock: 1, header });
  if (!supported) throw new CaptureError("UNSUPPORTED", "Cannot edit the section header: its version is not 1");
  const block = builtInCodec.decode(header, byteOrder);
  const options: AnyOption[] = [...block.options];
  if (target) {
    const at = options.findIndex(({ name }) => name === "comment");
    const before = at < 0 ? new Uint8Array(0) : storedBytesOf(options[at]!)!;
    const comment = commentFromBytes(await withTarget(before, target), BlockType.SECTION_HEADER, byteOrder);
    options.splice(Math.max(0, at), at < 0 ? 0 : 1, comment);
  }
  options.push(...comments.map((value) => ({ name: "comment", value })));
  return builtInCodec.encode({ ...block, options }, byteOrder);
}

/** Works on one character for each byte, so that text around the document survives even if it is not UTF-8. */
async function withTarget(comment: Uint8Array, target: Partial<CaptureTarget>): Promise<Uint8Array> {
  const asText = (bytes: Uint8Array): string => Array.from(bytes, (byte) => String.fromCharCode(byte)).join("");
  const end = comment.includes(0) ? comment.indexOf(0) : comment.length;
  const document = asText(new TextEncoder().encode(await targetDocument(target)));
  const edited = withTargetDocument(asText(comment.subarray(0, end)), document);
  return concat([Uint8Array.from(edited, (character) => character.charCodeAt(0)), comment.subarray(end)]);
}
