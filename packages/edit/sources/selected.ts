import { isContextType, type SectionContext } from "@capseek/codec";
import { type PacketQuery, type Reader, select, selectsBeyond } from "@capseek/reader";
import { type Piece, wholeRun } from "../pipeline/piece.ts";

/** Context that waits for its section's first selected packet is written anyway once it takes this much memory. */
const WAITING_BYTES = 32 * 2 ** 20;

/**
 * The selected packets of one input, each section's with its context blocks. A section without a selected packet gives
 * nothing. `onSection` sees the section of every run that is read.
 */
export async function* selected(
  reader: Reader,
  query: PacketQuery,
  options: { lateContext: boolean; onSection(section: SectionContext): void },
): AsyncGenerator<Piece[], void> {
  // A selection of whole sections takes their every block.
  const everyRun = query.limit === undefined && !selectsBeyond(query, "section");
  const reading = {
    reuseBuffer: true,
    task: "copy",
    withContext: true,
    explains: true,
    scanToSectionEnd: options.lateContext,
    everyRun,
  } as const;
  let current = 0;
  /** The context of a section that has given nothing yet; `undefined` once it has. */
  let waiting: Piece[] | undefined;
  let waitingBytes = 0;
  for await (const { run, indexes, inSection } of select(reader, query, reading)) {
    if (!run.section.supported) continue;
    options.onSection(run.section);
    if (!inSection) continue;
    if (run.section.number !== current) [current, waiting, waitingBytes] = [run.section.number, [], 0];
    const context = everyRun ? run.others : run.others.filter((index) => isContextType(run.typeOf(index)));
    if (waiting && indexes.length === 0 && !everyRun) {
      for (const index of context) {
        waiting.push(wholeRun(run.isolate(index)));
        waitingBytes += run.bytesOf(index).length + 1000;
      }
      if (waitingBytes <= WAITING_BYTES) continue;
      yield waiting;
    } else {
      const blocks = everyRun
        ? run.blocksNumbered()
        : context.length === 0
        ? indexes
        : Uint16Array.of(...indexes, ...context).sort();
      yield [...waiting ?? [], { run, indexes: blocks, input: 0 }];
    }
    waiting = undefined;
  }
}
