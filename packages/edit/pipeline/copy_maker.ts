/**
 * What a thread does for a copy. Only a worker loads this.
 *
 * @module
 */
import { BlockType, builtInCodec, PacketFields, type Run } from "@capseek/codec";
import type { Keep, OutputJob, OutputMaker } from "@capseek/reader";
import { BufferedOutput, RawSection } from "@capseek/writer";
import { SectionCopier } from "../copy/section_copier.ts";
import { transformsOf } from "../load_transforms.ts";
import type { Batches, Piece } from "./piece.ts";
import type { CopyJob } from "./shared_copy.ts";

/** All that plain packets can be warned of has been said of the first, or follows from the counters. */
const warn = (): void => {};

/** Passes packets through the transforms and the copier that the main thread has, into a buffer. */
export async function copyMaker(given: OutputJob): Promise<OutputMaker> {
  const job = given as CopyJob, { interfaceIds, target: { pcap, byteOrder }, maxBlockLength } = job;
  const { steps, shared } = await transformsOf(job.transforms, { warn });
  const parts: Uint8Array[] = [];
  let current: { piece: Piece; keep: Keep };
  async function* source(): Batches {
    for (;;) yield [current.piece];
  }
  const batches = steps.reduce((before, step) => step(before), source())[Symbol.asyncIterator]();
  const write = (bytes: Uint8Array): void => void parts.push(current.keep(bytes));
  const output = new BufferedOutput({ name: "a task", seekable: false, write, sync() {}, close() {}, abandon() {} });
  const target = new RawSection({ output, maxBlockLength, libpcap: undefined }, { isPcap: !!pcap, byteOrder, pcap });
  const rules = { interfaces: "keep", interfaceIds, codec: builtInCodec, warn } as const;
  return {
    async add(run, indexes, keep) {
      if (run.section.offset !== job.sectionAt || !arePlain(run, indexes, interfaceIds)) return false;
      current = { piece: { run, indexes, input: 0 }, keep };
      for (const { run, indexes } of (await batches.next()).value as Piece[]) {
        new SectionCopier(run.section, target, rules).copy(run, indexes);
      }
      await output.drained();
      return true;
    },
    async take() {
      await output.flush(false);
      const counters = shared!.counters.map((own) => ({ ...own }));
      for (const own of shared!.counters) for (const name in own) own[name] = 0;
      return { parts: parts.splice(0), counters };
    },
  };
}

/** Whether copying these packets changes nothing but the output: each has a time, no options, and a declared interface. */
function arePlain(run: Run, indexes: Uint16Array, interfaceIds: readonly number[]): boolean {
  if (run.section.pcap) return true;
  const fields = new PacketFields(run);
  for (let at = 0; at < indexes.length; at++) {
    const { type, hasOptions, interface: { id } } = fields.load(indexes[at]!);
    if (type !== BlockType.ENHANCED_PACKET || hasOptions || (interfaceIds[id] ?? -1) < 0) return false;
  }
  return true;
}
