import { PacketFields } from "@capseek/codec";
import { Key, orient, Transport } from "@capseek/dissect";
import { FlowSet } from "@capseek/flows/internal";
import { type MatchQuery, PacketSet, type Reader, select, selectsByFlow } from "@capseek/reader";

/** The packets that a selection gives, from which their conversations are found. */
export interface Preselected {
  readonly packets: PacketSet;
  /** The flows that they may be in; `undefined` if that may be any. */
  readonly flows: FlowSet | undefined;
}

/** Walks a selection, in which only the flows `within` matter if that is given. With `explains`, the user hears of what it passed over, and why it gave nothing. */
export async function preselect(
  reader: Reader,
  { within, ...given }: MatchQuery & { within?: FlowSet },
  explains?: boolean,
): Promise<Preselected> {
  const keepsUncounted = explains && selectsByFlow(given);
  const query = { ...given, narrowing: within?.narrowing(undefined, { keepsUncounted, deep: given.deep }) };
  const packets = new PacketSet(), transport = new Transport(), deep = query.deep === true;
  let flows: FlowSet | undefined = new FlowSet();
  for await (const { run, indexes } of select(reader, query, { reuseBuffer: true, explains, task: "flows" })) {
    const fields = indexes.length > 0 ? new PacketFields(run) : undefined;
    for (const index of indexes) {
      packets.add(run.packetNumberOf(index));
      const { view, dataAt, capturedLength, interface: { linkType } } = fields!.load(index);
      transport.load(view, dataAt, dataAt + capturedLength, linkType, 0, deep);
      // A fragment of a tunnel's packet does not even tell between which addresses its conversation is.
      if (transport.fragment && deep) flows = undefined;
      else if (transport.fragment) flows?.addPair(transport.key);
      else if (transport.key[Key.KIND] !== 0) {
        orient(transport.key);
        if (within?.has(transport.key) !== false) flows?.add(transport.key);
      }
    }
  }
  return { packets, flows };
}
