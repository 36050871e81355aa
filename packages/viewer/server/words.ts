import process from "node:process";
import { invalid } from "@capseek/codec";

/** Splits text into words as a POSIX shell does, expanding nothing. */
export function splitWords(text: string): string[] {
  const words: string[] = [];
  const part = /\s+|'([^']*)'|"((?:[^"\\]|\\[^])*)"|\\([^])|([^\s'"\\]+)/y;
  for (let joined = false; part.lastIndex < text.length;) {
    const at = part.lastIndex;
    const found = part.exec(text);
    if (!found) throw invalid(`Cannot read the search: the ${text[at]} at character ${at + 1} is not closed`);
    const piece = found[1] ?? found[2]?.replace(/\\(["\\$`])/g, "$1") ?? found[3] ?? found[4];
    if (piece !== undefined) words.push((joined ? words.pop() : "") + piece);
    joined = piece !== undefined;
  }
  return words;
}

/** Words as a POSIX shell, and the search field, read them. */
export function joinWords(words: readonly string[]): string {
  return words.map((word) => /^[\w@%+:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`).join(" ");
}

/** Words as this system's usual shell reads them. On Windows that is PowerShell, which has several kinds of quote. */
export function commandLine(words: readonly string[]): string {
  if (process.platform !== "win32") return joinWords(words);
  return words.map((word) => /^[\w:./\\-]+$/.test(word) ? word : `'${word.replace(/['‘’‚‛]/g, "$&$&")}'`).join(" ");
}
