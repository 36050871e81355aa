import { FileTypeParser } from "file-type";

const parser = new FileTypeParser();

/** Text is told by so many of its first bytes. */
const TEXT_BYTES = 512;
const [TAB, CR, ESCAPE, SPACE] = [9, 13, 27, 32];

/** A script's extension, by the interpreter that its first line names. */
const SCRIPTS: Readonly<Record<string, string>> = { python: "py", perl: "pl", php: "php", ruby: "rb", node: "js" };

const decoder = new TextDecoder();

/** The library knows only binary formats, and text with a signature. */
function typeOfText(head: Uint8Array): string | null {
  const start = head.subarray(0, TEXT_BYTES);
  if (start.some((byte) => byte < TAB || (byte > CR && byte < SPACE && byte !== ESCAPE))) return null;
  const text = decoder.decode(start);
  if (text.split("\ufffd").length > 1 + text.length / 8) return null;
  if (/^#! ?\//.test(text)) return SCRIPTS[/^.*?\b(python|perl|php|ruby|node)/.exec(text)?.[1] ?? ""] ?? "sh";
  if (/^\s*(<!--[^]*?-->\s*)*<(!doctype html|html|head|body|script|meta|iframe|title)\b/i.test(text)) return "html";
  return /^\s*[[{]\s*[[{]?\s*"/.test(text) ? "json" : "txt";
}

/** The usual extension for a file that starts with these bytes; null if they tell none. */
export async function typeOf(head: Uint8Array): Promise<string | null> {
  const ofText = typeOfText(head);
  // No signature begins as these do, and the library takes longest to find none.
  if (ofText === "html" || ofText === "json") return ofText;
  // The library may fail where a format points beyond the bytes that it has.
  const found = await parser.fromBuffer(head).catch(() => undefined);
  return found?.ext ?? (head[0] === 0x50 && head[1] === 0x4b && head[2] === 3 ? "zip" : ofText);
}
