import { FileTypeParser } from "file-type";

const parser = new FileTypeParser();

/** Text is told by so many of its first bytes. */
const TEXT_BYTES = 512;
const [TAB, CR, ESCAPE, SPACE] = [9, 13, 27, 32];

/** A script's extension, by the interpreter that its first line names. */
const SCRIPTS: Readonly<Record<string, string>> = { python: "py", perl: "pl", php: "php", ruby: "rb", node: "js" };

const decoder = new TextDecoder();

/** Text that the library need not see. Of its signatures that are text, only STL's starts as scripts and styles do. */
const UNSIGNED = /^(?!solid )[a-z\s/(;"'@]/;

/** Fewer characters may be only a signature. */
const LEAST_TEXT = 16;

/** The first bytes as text, if that is what they are. */
function textOf(head: Uint8Array): string | undefined {
  const order = head[0] === 0xff && head[1] === 0xfe ? "le" : head[0] === 0xfe && head[1] === 0xff ? "be" : undefined;
  const start = order
    ? new TextEncoder().encode(new TextDecoder(`utf-16${order}`).decode(head.subarray(0, TEXT_BYTES)))
    : head.subarray(0, TEXT_BYTES);
  for (let at = 0; at < start.length; at++) {
    const byte = start[at]!;
    if (byte < SPACE && (byte < TAB || byte > CR) && byte !== ESCAPE) return undefined;
  }
  const text = decoder.decode(start);
  return text.includes("\ufffd") && text.split("\ufffd").length > 1 + text.length / 8 ? undefined : text;
}

/** The library knows only binary formats, and text with a signature. */
function typeOfText(text: string): string {
  if (/^#! ?\//.test(text)) return SCRIPTS[/^.*?\b(python|perl|php|ruby|node)/.exec(text)?.[1] ?? ""] ?? "sh";
  if (/^\s*(<!--[^]*?-->\s*)*<(!doctype html|html|head|body|script|meta|iframe|title)\b/i.test(text)) return "html";
  return /^\s*[[{]\s*[[{]?\s*"/.test(text) ? "json" : "txt";
}

/** The usual extension for a file that starts with these bytes; null if they tell none. */
export async function typeOf(head: Uint8Array): Promise<string | null> {
  const text = textOf(head), ofText = text === undefined ? null : typeOfText(text);
  const isText = text !== undefined && text.length >= LEAST_TEXT;
  // Readers of PDF put up with blank lines before it.
  if (head[0]! <= SPACE && /^\s+%PDF-/.test(text ?? decoder.decode(head.subarray(0, TEXT_BYTES)))) return "pdf";
  // The library takes longest to find no signature.
  if (ofText === "html" || ofText === "json" || (isText && UNSIGNED.test(text))) return ofText;
  // The library may fail where a format points beyond the bytes that it has.
  const found = await parser.fromBuffer(head).catch(() => undefined);
  // Short signatures occur in text, as in "BMW" and "The free".
  if (isText && /^(image|audio|video|font)\//.test(found?.mime ?? "") && !text.startsWith("GIF8")) return ofText;
  return found?.ext ?? (head[0] === 0x50 && head[1] === 0x4b && head[2] === 3 ? "zip" : ofText);
}
