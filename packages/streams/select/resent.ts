import { PacketSet } from "@capseek/reader";
import { Tracker } from "../tracking/tracker.ts";
import type { Stage } from "./stages.ts";

/** Selects the TCP packets that repeat a byte, a SYN or a FIN of their connection. */
export const RESENT_STAGE: Stage = {
  async apply({ reader, explains, scope: { preselected, ...scope } }) {
    const packets = new PacketSet();
    // The packet that is repeated need not be preselected, so each connection is followed from its start.
    const tracker = new Tracker(reader, {
      packet(_, { isResent, packet }) {
        if (isResent && preselected?.has(packet) !== false) packets.add(packet);
      },
    }, { ...scope, onlyTcp: true });
    await tracker.run();
    const warning = explains && !preselected && tracker.passedOver.warning();
    if (warning) reader.context.warn(warning);
    return { packets };
  },
};
