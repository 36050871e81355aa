import { Buffer } from "node:buffer";
import { InvalidSelection } from "@capseek/codec";

/** An ID as `communityIdOf` spells it. It may be typed without its version, in hexadecimal, or as JSON escapes it. */
export function readCommunityId(typed: string): string {
  const text = typed.trim().replace(/^1:/, "").replaceAll("\\/", "/");
  const encoding = /^[\da-f]{40}$/i.test(text) ? "hex" : /^[\w+/-]{27}=?$/.test(text) ? "base64" : undefined;
  if (encoding) return `1:${Buffer.from(text, encoding).toString("base64")}`;
  throw new InvalidSelection(`Cannot use "${typed}" as a Community ID: expected "1:" and 28 characters of base64`);
}
