import { BlockType, dropCountOf, isContextType, PacketFields, type Run, type SectionContext } from "@capseek/codec";
import {
  firstRun,
  type PacketQuery,
  type Picked,
  type Reader,
  readsTwice,
  seekableIf,
  select,
  selectsBeyond,
  type SharedOutput,
} from "@capseek/reader";
import { DROPS_LEFT_OUT } from "../copy/adapt_block.ts";
import type { Secrets } from "../copy/secrets.ts";
import { type Piece, wholeRun } from "../pipeline/piece.ts";

/** Context that waits for its section's first selected packet is written anyway once it takes this much memory. */
const WAITING_BYTES = 32 * 2 ** 20;

/**
 * The selected packets of one input, each section's with its context blocks. A section without a selected packet gives
 * nothing. `onSection` sees the section of every run that is read. With `secrets`, those blocks go there instead.
 */
export async function* selected(
  reader: Reader,
  query: PacketQuery,
  options: { lateContext: boolean; secrets?: Secrets; output?: SharedOutput; onSection(section: SectionContext): void },
): AsyncGenerator<Piece[], void> {
  if (readsTwice(query) && !reader.seekable) {
    // Such packets are found in a copy of the stream, without a look at the sections before them.
    await using copy = await seekableIf(true, reader, query.signal);
    await options.secrets?.read(copy.reader, query.signal);
    // A selection without a match gives no run, and the output still needs a section to begin with.
    const first = await firstRun(copy.reader);
    if (first?.section.supported) options.onSection(first.section);
    return yield* selected(copy.reader, query, options);
  }
  let metEnd = false;
  // A selection of whole sections takes their every block.
  const everyRun = query.limit === undefined && !selectsBeyond(query, "section");
  const reading = {
    reuseBuffer: true,
    task: "copy",
    withContext: true,
    explains: true,
    scanToSectionEnd: options.lateContext,
    everyRun,
    output: options.output,
    waitForMore: reader.seekable ? undefined : () => (metEnd = true, Promise.resolve(false)),
  } as const;
  let current = 0;
  /** The context of a section that has given nothing yet; `undefined` once it has. */
  let waiting: Piece[] | undefined;
  let waitingBytes = 0;
  let last: SectionContext | undefined;
  let found = false;
  /** The drops that the selected packets count, if any has a count. Those that are left out may never be read. */
  let keptDrops: number | undefined;
  const runs = select(reader, query, reading);
  for await (
    const { run, indexes, inSection, others = run.others } of options.secrets && reader.seekable
      ? cutAtSecrets(runs)
      : runs as Parts
  ) {
    last = run.section;
    found ||= indexes.length > 0;
    if (!run.section.supported) continue;
    options.onSection(run.section);
    await options.secrets?.see(run, others);
    if (!inSection) continue;
    if (!everyRun && options.lateContext) keptDrops = addDropCounts(keptDrops, run, indexes);
    if (run.section.number !== current) [current, waiting, waitingBytes] = [run.section.number, [], 0];
    const context = others.filter((index) => {
      const type = run.typeOf(index);
      return (everyRun || isContextType(type)) && !(options.secrets && type === BlockType.DECRYPTION_SECRETS);
    });
    if (waiting && indexes.length === 0 && !everyRun) {
      for (const index of context) {
        waiting.push(wholeRun(run.isolate(index)));
        waitingBytes += run.bytesOf(index).length + 1000;
      }
      if (waitingBytes <= WAITING_BYTES) continue;
      yield waiting;
    } else {
      const blocks = everyRun && others === run.others && context.length === others.length
        ? run.blocksNumbered()
        : context.length === 0
        ? indexes
        : Uint16Array.from([...indexes, ...context]).sort();
      yield [...waiting ?? [], { run, indexes: blocks, input: 0 }];
    }
    waiting = undefined;
  }
  if (keptDrops !== undefined) {
    const all = reader.seekable && await reader.summarize({ maxListed: 0, allowDamage: true, signal: query.signal });
    if (!all || all.droppedPackets > keptDrops) reader.context.warn(DROPS_LEFT_OUT);
  }
  // Reading on for keys is not an option, since a stream may never end.
  if (options.secrets && options.lateContext && !reader.seekable && found && !metEnd && last?.end !== undefined) {
    const message = `The stream is not read beyond section ${last.number}, so any TLS keys in later sections are ` +
      "left out; save it as a file to keep them";
    reader.context.warn({ code: "NOT_COPIED", message });
  }
}

/** Runs, or parts of them with only some of their other blocks. */
type Parts = AsyncIterable<Picked & { readonly others?: readonly number[] }>;

/** Begins a part at each block of secrets, so that a key's place in the output does not depend on where runs end. */
async function* cutAtSecrets(runs: Parts): Parts {
  for await (const picked of runs) {
    const { run, indexes } = picked;
    const cuts = run.others.filter((index) => run.typeOf(index) === BlockType.DECRYPTION_SECRETS);
    if (cuts.length === 0) yield picked;
    for (let at = 0; cuts.length > 0 && at <= cuts.length; at++) {
      const isIn = (index: number): boolean => index >= (cuts[at - 1] ?? 0) && index < (cuts[at] ?? Infinity);
      yield { ...picked, indexes: indexes.filter(isIn), others: run.others.filter(isIn) };
    }
  }
}

function addDropCounts(sum: number | undefined, run: Run, packets: Uint16Array): number | undefined {
  if (run.section.pcap || packets.length === 0) return sum;
  const fields = new PacketFields(run);
  for (let at = 0; at < packets.length; at++) {
    const count = dropCountOf(fields.load(packets[at]!));
    if (count !== undefined) sum = (sum ?? 0) + Number(count);
  }
  return sum;
}
