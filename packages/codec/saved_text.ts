/** The decoder for a text file that starts with these bytes. Windows writes UTF-16, at times without a byte order mark. */
export function decoderForSaved(
  [first, second]: Uint8Array,
): { decode(bytes: Uint8Array, options: { stream: true }): string } {
  const isLittle = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  return new TextDecoder(isLittle ? "utf-16le" : isBig ? "utf-16be" : "utf-8");
}

/** Files that were joined have byte order marks inside, a crash leaves zeros, and DOS ends a file with Ctrl-Z. */
export function withoutFiller(text: string): string {
  // deno-lint-ignore no-control-regex
  return text.replace(/[\ufeff\0\x1a]/g, "");
}
