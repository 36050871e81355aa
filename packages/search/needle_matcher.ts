import { BlockType, InvalidSelection, PacketFields, type Run, RUN_BLOCKS } from "@capseek/codec";
import { type Finder, Needle } from "./needle.ts";
import { PlainFinder } from "./plain_finder.ts";
import { VectorFinder } from "./vector_finder.ts";

/** Selects the packets whose data holds certain bytes. */
export interface NeedleMatcher {
  /** How many of the packets that did not match were captured only in part. */
  cutCount: number;
  /** Those of the ascending block indexes whose packets match; valid until the next call. */
  pick(run: Run, indexes: Uint16Array): Uint16Array;
}

const { ENHANCED_PACKET } = BlockType;

/** A letter outside ASCII that has another case, which folding single bytes cannot match. */
const WIDE_LETTER = /(?!\p{ASCII})\p{Changes_When_Casemapped}/u;

/**
 * A matcher for packets that contain `wanted`, which as a string is UTF-8. `ignoreCase` folds ASCII letters, and in a
 * string all others too, one for one: "ü" finds "Ü", but "ß" does not find "SS".
 */
export function needleMatcher(wanted: string | Uint8Array, options: { ignoreCase?: boolean } = {}): NeedleMatcher {
  return matcherOf(finderFor(wanted, options.ignoreCase ?? false).finder);
}

/** The finder for some text or bytes, and the most bytes that a match can take. `ignoreCase` applies to both. */
export function finderFor(wanted: string | Uint8Array, ignoreCase: boolean): { finder: Finder; longest: number } {
  if (typeof wanted !== "string" && !(wanted instanceof Uint8Array)) {
    throw new InvalidSelection("Cannot search the packets: expected text or a Uint8Array to look for");
  }
  if (wanted.length === 0) throw new InvalidSelection("Cannot search the packets: what to look for is empty");
  if (typeof wanted !== "string") return { finder: finderOf(wanted, ignoreCase), longest: wanted.length };
  if (/\p{Surrogate}/u.test(wanted)) {
    throw new InvalidSelection("Cannot search the packets: the text has half of a surrogate pair, so it is not UTF-8");
  }
  if (ignoreCase && WIDE_LETTER.test(wanted)) {
    return { finder: caselessTextFinder(wanted), longest: 4 * wanted.length };
  }
  const bytes = new TextEncoder().encode(wanted);
  return { finder: finderOf(bytes, ignoreCase), longest: bytes.length };
}

function finderOf(wanted: Uint8Array, ignoreCase: boolean): Finder {
  const needle = new Needle(wanted, ignoreCase);
  return VectorFinder.create(needle) ?? new PlainFinder(needle);
}

/** Decodes packets as text, which is slow, so only those that hold the longest part that bytes can match. */
function caselessTextFinder(text: string): Finder {
  if (text.includes("\ufffd")) {
    throw new InvalidSelection("Cannot ignore the case of this text: it has U+FFFD, which stands for any invalid byte");
  }
  const pattern = new RegExp(Array.from(text, (it) => `\\u{${it.codePointAt(0)!.toString(16)}}`).join(""), "iu");
  const longest = text.split(WIDE_LETTER).reduce((best, part) => part.length > best.length ? part : best);
  const sieve = longest === "" ? undefined : finderOf(new TextEncoder().encode(longest), true);
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  let opened: Uint8Array;
  return {
    open(buffer, readAheadTo) {
      opened = buffer;
      sieve?.open(buffer, readAheadTo);
    },
    contains: (start, end) =>
      (sieve?.contains(start, end) ?? true) && pattern.test(decoder.decode(opened.subarray(start, end))),
  };
}

/** Applies a finder to each packet's data, and so never to a block's header, padding or options. */
export function matcherOf(finder: Finder): NeedleMatcher {
  const picked = new Uint16Array(RUN_BLOCKS);
  return {
    cutCount: 0,
    pick(run, indexes) {
      if (indexes.length === 0) return indexes;
      const end = indexes[indexes.length - 1]! + 1;
      const dense = indexes.length * 4 >= end - indexes[0]!;
      finder.open(run.chunk.bytes, dense ? run.starts[end]! : 0);
      const fields = new PacketFields(run);
      const { starts, chunk: { view }, section: { little, pcap } } = run;
      const hasPlainRecords = pcap !== undefined && !pcap.lengthsInEitherOrder;
      const headerLength = pcap ? pcap.recordHeaderLength : 28;
      const originalAt = pcap ? 20 - pcap.capturedLengthAt : 24;
      let count = 0, cut = 0;
      for (let at = 0; at < indexes.length; at++) {
        const index = indexes[at]!, start = starts[index]!;
        let dataAt = start + headerLength, captured: number, original: number;
        // Reading the usual headers in place pays for the look at the original length, which `fields` makes slowly.
        if (pcap ? hasPlainRecords : view.getInt32(start, little) === ENHANCED_PACKET) {
          captured = pcap ? starts[index + 1]! - dataAt : view.getInt32(start + 20, little);
          original = view.getUint32(start + originalAt, little);
        } else ({ dataAt, capturedLength: captured, originalLength: original } = fields.load(index));
        if (finder.contains(dataAt, dataAt + captured)) picked[count++] = index;
        else if (captured < original) cut++;
      }
      this.cutCount += cut;
      return picked.subarray(0, count);
    },
  };
}
