import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  type BpfInstruction,
  type ByteOrder,
  canonicalLinkType,
  CaptureError,
  checkInteger,
  checkOptions,
  encodePcapHeader,
  invalid,
  LinkType,
  linkTypeName,
  messageOf,
  PacketFields,
  type Run,
  USUAL_SNAP_LENGTH,
  viewOf,
  type WarningListener,
} from "@capseek/codec";
import {
  badFilter,
  compileOn,
  type CompileOptions,
  errorBuffer,
  type Libpcap,
  loadLibpcap,
  netmaskOf,
  type Pointer,
} from "./binding.ts";
import { type BpfFunction, CUT_OFF, translate } from "./bpf.ts";
import { type LinkHeader, mayBeTagged, TAGGABLE_LINKS, type TaggedCounters, TaggedPackets } from "./tagged_packets.ts";

/** A tcpdump expression, compiled for one link type. */
export interface CompiledFilter {
  /** The classic BPF instructions that libpcap made. */
  readonly program: readonly BpfInstruction[];
  /** Runs the program in JavaScript. `originalLength` is that of `data` unless given. */
  matches(data: Uint8Array, originalLength?: number): boolean;
}

/** An expression that compiles for none of these is wrong, and not just meant for another kind of link. */
const REFERENCE_LINK_TYPES = [
  LinkType.ETHERNET,
  LinkType.LINUX_SLL2,
  LinkType.IEEE802_11_RADIOTAP,
  LinkType.PFLOG,
  LinkType.MTP2,
  LinkType.SUNATM,
  LinkType.ARCNET_LINUX,
];

/**
 * Compiles on a saved file that is only a header. That way libpcap itself maps the link type to its DLT number, knows
 * the byte order of loopback headers, and leaves out the kernel's VLAN extensions.
 */
function compileFor(
  libpcap: Libpcap,
  expression: string,
  link: { linkType: number; byteOrder: ByteOrder } & CompileOptions,
): BpfInstruction[] | string {
  // tcpdump gives a netmask of 0 for a saved file.
  const netmask = netmaskOf(link.netmask ?? "0.0.0.0");
  const header = encodePcapHeader({
    byteOrder: link.byteOrder,
    linkType: canonicalLinkType(link.linkType),
    snapLength: USUAL_SNAP_LENGTH,
    ticksPerSecond: 1e6,
    fcsLength: undefined,
  });
  let path: string;
  try {
    path = join(tmpdir(), `capseek-${crypto.randomUUID()}.pcap`);
    fs.writeFileSync(path, header, { flag: "wx" });
  } catch (cause) {
    throw new CaptureError("IO", `Cannot compile the filter without a temporary file: ${messageOf(cause)}`, { cause });
  }
  const error = errorBuffer();
  const handle = libpcap.call<Pointer | null>("openOffline", path, error.bytes);
  try {
    return handle ? compileOn(libpcap, handle, { expression, netmask, optimize: link.optimize }) : error.text();
  } finally {
    if (handle) libpcap.call("close", handle);
    fs.rmSync(path, { force: true });
  }
}

/**
 * Compiles a tcpdump expression as libpcap does for a saved file of this link type.
 *
 * @example Usage
 * ```ts
 * import { compileFilter, LinkType } from "capseek";
 *
 * const filter = await compileFilter("len > 100", { linkType: LinkType.ETHERNET });
 * console.log(filter.matches(new Uint8Array(200))); // true
 * ```
 */
export async function compileFilter(
  expression: string,
  link: { linkType: number; byteOrder?: ByteOrder } & CompileOptions,
): Promise<CompiledFilter> {
  checkOptions("compileFilter()", link, { linkType: true, byteOrder: true, netmask: true, optimize: true });
  const { linkType, byteOrder = "little" } = link ?? {};
  checkInteger("a link type", linkType, 0, 0xffff);
  const program = compileFor(await loadLibpcap(), expression, { ...link, byteOrder });
  if (typeof program === "string") throw badFilter(expression, program);
  const run = translate(program);
  return { program, matches: (data, original = data.length) => run(viewOf(data), 0, data.length, original) !== 0 };
}

/** Applies one expression to the runs of a capture, compiling it once for each link type and byte order there. */
export class RunFilter {
  readonly #libpcap: Libpcap;
  readonly #expression: string;
  readonly #warn: WarningListener;
  readonly #compiled = new Map<number, BpfFunction | string>();
  readonly #picked = new Uint16Array(0x10000);
  readonly #tagged: TaggedPackets;
  #cutCount = 0;

  private constructor(libpcap: Libpcap, expression: string, warn: WarningListener) {
    this.#libpcap = libpcap;
    this.#expression = expression;
    this.#warn = warn;
    this.#tagged = new TaggedPackets(expression);
  }

  /** Throws libpcap's message for an expression that is wrong whatever the link type. */
  static async create(expression: string, warn: WarningListener): Promise<RunFilter> {
    if (typeof expression !== "string") throw invalid("Cannot use this filter: expected a tcpdump expression as text");
    const filter = new RunFilter(await loadLibpcap(), expression, warn);
    const problem = filter.#compile(LinkType.ETHERNET, "little");
    const compiles = (linkType: number): boolean => typeof filter.#compile(linkType, "little") !== "string";
    // The other link types would compile a contradiction such as "tcp and udp".
    const references = REFERENCE_LINK_TYPES.slice(0, /rejects all/.test(String(problem)) ? 2 : undefined);
    // Names are looked up anew for each link type, which takes long when that is what fails.
    if (typeof problem === "string" && (/^unknown |Wireshark/.test(problem) || !references.some(compiles))) {
      const hint = expression.includes(",") && /syntax error$/.test(problem)
        ? '; for any of several, write "or", not a comma'
        : "";
      throw badFilter(expression, problem + hint);
    }
    return filter;
  }

  /** Those of the block indexes whose packets match; valid until the next call. */
  pick(run: Run, indexes: Uint16Array): Uint16Array {
    const fields = new PacketFields(run);
    const picked = this.#picked;
    let count = 0;
    let linkType = -1;
    let program: BpfFunction | undefined;
    let link: LinkHeader | undefined;
    for (let at = 0; at < indexes.length; at++) {
      if (fields.load(indexes[at]!).interface.linkType !== linkType) {
        program = this.#programFor(linkType = fields.interface.linkType, run.section.byteOrder);
        link = TAGGABLE_LINKS.get(linkType);
      }
      if (!program) continue;
      const verdict = program(fields.view, fields.dataAt, fields.capturedLength, fields.originalLength);
      if (verdict > 0) picked[count++] = indexes[at]!;
      if (verdict === CUT_OFF) this.#cutCount++;
      else if (link && mayBeTagged(fields, link)) {
        const untagged = this.#tagged.examine(fields, link, { program, matched: verdict > 0 });
        if (untagged === CUT_OFF && verdict === 0) this.#cutCount++;
      }
    }
    return picked.subarray(0, count);
  }

  /** Warns of the packets, since the last call, that were misjudged for their tags or too short to judge. */
  atEnd(): void {
    const sentences = this.#tagged.takeSentences(this.#expression);
    const cut = this.#cutCount;
    this.#cutCount = 0;
    if (cut > 0) {
      sentences.push(
        `The filter passed over ${cut} ${cut === 1 ? "packet" : "packets"} cut short by the snap length, ` +
          "before the bytes that it tests",
      );
    }
    if (sentences.length > 0) this.#warn({ code: "NOT_EXAMINED", message: sentences.join(". ") });
  }

  /** The same for a walk that ends early, about the packets that it has read. */
  atLimit(): void {
    this.atEnd();
  }

  /** Gives up the counts behind those warnings; `undefined` if there are none. */
  takeCounters(): { cut: number; tagged?: TaggedCounters } | undefined {
    const [cut, tagged] = [this.#cutCount, this.#tagged.takeCounters()];
    this.#cutCount = 0;
    return cut > 0 || tagged ? { cut, tagged } : undefined;
  }

  /** Adds counts that were made elsewhere. */
  addCounters({ cut, tagged }: { cut: number; tagged?: TaggedCounters }): void {
    this.#cutCount += cut;
    if (tagged) this.#tagged.addCounters(tagged);
  }

  #programFor(linkType: number, byteOrder: ByteOrder): BpfFunction | undefined {
    const compiled = this.#compile(linkType, byteOrder);
    if (typeof compiled !== "string") return compiled;
    const message = `The filter does not apply to ${
      linkTypeName(linkType)
    } packets, so none of them match: ${compiled}`;
    this.#warn({ code: "FILTER_NOT_APPLICABLE", message });
    return undefined;
  }

  #compile(linkType: number, byteOrder: ByteOrder): BpfFunction | string {
    const key = linkType * 2 + (byteOrder === "big" ? 1 : 0);
    let compiled = this.#compiled.get(key);
    if (compiled === undefined) {
      const program = compileFor(this.#libpcap, this.#expression, { linkType, byteOrder });
      this.#compiled.set(key, compiled = typeof program === "string" ? program : translate(program, CUT_OFF));
    }
    return compiled;
  }
}
