import type { PacketFields, WarningListener } from "@capseek/codec";
import { HeadersLength } from "@capseek/dissect";
import type { Transform } from "../pipeline/piece.ts";
import { cutting } from "./snap.ts";

/** Cuts each packet after its headers. Original lengths stay. `emptied` counts those that keep nothing. */
export function strippingPayload(emptied: { count: number }, warn: WarningListener): Transform {
  return async function* (batches) {
    const headers = new HeadersLength();
    const lengthOf = (fields: PacketFields): number => {
      const { view, dataAt, capturedLength, originalLength, interface: { linkType } } = fields;
      const length = headers.of(view, dataAt, dataAt + capturedLength, linkType, originalLength);
      if (length === 0 && capturedLength > 0) emptied.count++;
      return length;
    };
    yield* cutting({ lengthOf, isUneven: true }, warn)(batches);
    if (emptied.count === 0) return;
    const which = emptied.count === 1 ? "1 packet keeps" : `${emptied.count} packets keep`;
    warn({ code: "NOT_COPIED", message: `${which} no bytes at all, since no header could be told from the payload` });
  };
}
