import { eastAsianWidth } from "get-east-asian-width";

const ASCII = /^[ -~]*$/;
const ZERO_WIDTH = /[\p{Mn}\p{Me}\p{Cf}\u1160-\u11ff]/u;

/** It asks for the emoji form of the character before it, which many terminals draw two columns wide. */
const EMOJI_SELECTOR = "\ufe0f";

function characterWidth(character: string): number {
  if (character === EMOJI_SELECTOR) return 1;
  return ZERO_WIDTH.test(character) ? 0 : eastAsianWidth(character.codePointAt(0)!);
}

/** How many columns of a terminal a text takes. */
export function displayWidth(text: string): number {
  if (ASCII.test(text)) return text.length;
  let width = 0;
  for (const character of text) width += characterWidth(character);
  return width;
}

/** The start of a text and "…", in at most `width` columns. A number or an address is kept whole or not at all. */
export function cut(text: string, width: number): string {
  let [end, used] = [0, 1];
  for (const character of text) {
    if ((used += characterWidth(character)) > width) break;
    end += character.length;
  }
  const inValue = (at: number): boolean => /[\w.,:/+-]/.test(text[at] ?? "");
  let [from, to] = [end, end];
  while (inValue(from - 1)) from--;
  while (inValue(to)) to++;
  return `${text.slice(0, to > end && /\d|:\S/.test(text.slice(from, to)) ? from : end).trimEnd()}…`;
}
