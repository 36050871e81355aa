import { decoderForSaved, invalid, type WarningListener, withoutFiller } from "@capseek/codec";

/** The lines of RFC 9850, whose labels are open to additions, and the older ones that Wireshark reads. */
const KEY_LINES = [
  /^[A-Z][A-Z\d_]* [\da-fA-F]{64} ([\da-fA-F]{2})+$/,
  /^RSA [\da-fA-F]{16} ([\da-fA-F]{2})+$/,
  /^RSA Session-ID:[\da-fA-F]+ Master-Key:[\da-fA-F]+$/,
];

/** What is left of such a line if its writer stopped in the middle. */
const LINE_START =
  /^[A-Z][A-Z\d_]*( [\da-fA-F]{1,64}| [\da-fA-F]{64} [\da-fA-F]+)?$|^RSA ([\da-fA-F]{16} [\da-fA-F]+|S\S*( M\S*)?)$/;

/** Where the next writer of a log went on in a line that the last one did not end. */
const JOINED_LINE = /(?=(?:CLIENT|SERVER)_[A-Z\d_]+ )(?<=^[^#]*[\da-fA-F ])/;

/** Readers limit a block's length, so a longer log is cut between lines into several blocks. */
const BLOCK_BYTES = 8 * 2 ** 20;

const NEWLINE = 0x0a;

/** Whether a line has all of its secret: 48 bytes before TLS 1.3, and in 1.3 the length of a hash. */
function isWhole(line: string): boolean {
  if (!KEY_LINES.some((form) => form.test(line))) return false;
  const bytes = (line.length - 1 - Math.max(line.lastIndexOf(" "), line.lastIndexOf(":"))) / 2;
  if (/^(CLIENT_RANDOM|RSA) /.test(line)) return bytes >= 48;
  return !/^\w*(TRAFFIC|EXPORTER)_SECRET/.test(line) || bytes === 32 || bytes >= 48;
}

/**
 * Whether a TLS 1.3 secret has 32 bytes, although an earlier one of its connection has 48. `long` collects those
 * connections' client randoms. Early secrets are passed over, since they may be of another cipher suite.
 */
function isShorterThanOthers(line: string, long: Set<string>): boolean {
  const [, random, secret] = /^(?!\w*EARLY)\w*(?:TRAFFIC|EXPORTER)_SECRET\w* (\w+) (\w+)$/.exec(line) ?? [];
  if (!random || !secret) return false;
  if (secret.length >= 96) long.add(random.toLowerCase());
  return secret.length < 96 && long.has(random.toLowerCase());
}

/** Checks a TLS key log, and gives the contents of the blocks that hold it, as Wireshark reads them. Messages never quote it. */
export function keyLogOf(given: string | Uint8Array, warn: WarningListener): Uint8Array[] {
  if (typeof given !== "string" && !(given instanceof Uint8Array)) {
    throw invalid("Cannot embed these secrets: expected the text or the bytes of a TLS key log");
  }
  // A file that is cut short may end in half a character, which `stream` holds back.
  const text = withoutFiller(
    typeof given === "string" ? given : decoderForSaved(given).decode(given, { stream: true }),
  );
  const kept: string[] = [];
  const cut: number[] = [];
  const long = new Set<string>();
  let hasKeys = false;
  let number = 0;
  for (const [, written, end] of text.matchAll(/(?!$)([^\r\n]*)(\r*\n|\r|$)/g)) {
    number++;
    const tidy = written!.trim().replace(/\s+/g, " ");
    for (const line of isWhole(tidy) ? [tidy] : tidy.split(JOINED_LINE).map((part) => part.trimEnd())) {
      const isKey = isWhole(line) && !isShorterThanOthers(line, long);
      hasKeys ||= isKey;
      if (isKey || line === "" || line.startsWith("#")) kept.push(line, end === "\r\n" ? end : "\n");
      else if (LINE_START.test(line)) cut.push(number);
      else {
        throw invalid(
          `Cannot use this as a TLS key log: line ${number} is not a label, a client random and a secret in hexadecimal`,
        );
      }
    }
  }
  const which = `line ${cut[0]} ${cut.length > 1 ? `and ${cut.length - 1} more are` : "is"} cut short`;
  if (!hasKeys) {
    throw invalid(`Cannot use this as a TLS key log: it has no keys${cut.length > 0 ? `, and ${which}` : ""}`);
  }
  if (cut.length > 0) warn({ code: "NOT_COPIED", message: `In the key log, ${which} and left out` });
  const bytes = new TextEncoder().encode(kept.join(""));
  const parts: Uint8Array[] = [];
  for (let from = 0; from < bytes.length; from += parts.at(-1)!.length) {
    parts.push(bytes.subarray(from, bytes.indexOf(NEWLINE, from + BLOCK_BYTES) + 1 || bytes.length));
  }
  return parts;
}
