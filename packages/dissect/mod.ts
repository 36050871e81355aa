/**
 * Finds the addresses and ports in a packet. Pure and synchronous, and it allocates nothing for a packet.
 *
 * @module
 */
export { addressText } from "./address_text.ts";
export { Key, Kind, MAX_DEPTH, Outcome } from "./decoder.ts";
export { type Layer, layersOf, type PacketSummary, summaryOf, tcpFlagsOf } from "./describe.ts";
export { DeepHeaders, dissect, vlansOf } from "./dissector.ts";
export { Checksum, type HeaderFields } from "./header_fields.ts";
export { HeaderSurvey } from "./header_survey.ts";
export { HeadersLength } from "./headers_length.ts";
export {
  addressWords,
  describeKey,
  type Endpoints,
  endpointsOf,
  orient,
  protocolName,
  reverse,
  sameKey,
} from "./key.ts";
export { Transport } from "./transport.ts";
export type { Fragment } from "./walk.ts";
