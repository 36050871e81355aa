import { formatAddress, parseAddress } from "../../bytes/address.ts";
import { BlockType } from "../block_type.ts";
import { ByteWriter } from "../../bytes/byte_writer.ts";
import { decodeText } from "../../bytes/bytes.ts";
import { checkInteger, invalid } from "../../error.ts";
import { addressOption, stringOption, writeEndOption } from "../option_definition.ts";
import type { BlockPlugin } from "../plugin.ts";

/** The names of one address, or the bytes of a record that is not understood. */
export type NameRecord =
  | { family: "ipv4" | "ipv6" | "eui48" | "eui64"; address: string; names: readonly string[] }
  | { family: "unknown"; recordType: number; data: Uint8Array };

/** The fields of a Name Resolution Block. */
export interface NameResolutionFields {
  records: readonly NameRecord[];
}

/** `ns_dnsname`, `ns_dnsIP4addr` and `ns_dnsIP6addr`. */
export interface NameResolutionOptions {
  dnsName: string;
  dnsIpv4Address: string;
  dnsIpv6Address: string;
}

/** Family and address length, for record types 1 to 4. */
const FAMILIES = [["ipv4", 4], ["ipv6", 16], ["eui48", 6], ["eui64", 8]] as const;

function decodeRecord(recordType: number, data: Uint8Array): NameRecord {
  const [family, length] = FAMILIES[recordType - 1] ?? [];
  if (!family || !length || data.length <= length) return { family: "unknown", recordType, data };
  const names: string[] = [];
  for (let at: number = length; at < data.length;) {
    if (data[at] !== 0) names.push(decodeText(data.subarray(at)));
    at = data.indexOf(0, at) + 1 || data.length;
  }
  // Names that are not UTF-8 would not survive being written again.
  if (names.length === 0 || names.some((name) => name.includes("\ufffd"))) {
    return { family: "unknown", recordType, data };
  }
  return { family, address: formatAddress(data.subarray(0, length)), names };
}

function encodeRecord(record: NameRecord): [recordType: number, data: Uint8Array] {
  if (record.family === "unknown") return [checkInteger("a record type", record.recordType, 1, 0xffff), record.data];
  const index = FAMILIES.findIndex(([family]) => family === record.family);
  if (index < 0) throw invalid(`Cannot write a name record of family "${record.family}"`);
  if (record.names.length === 0 || record.names.includes("")) {
    throw invalid(`Cannot write a name record for ${record.address}: it needs names, none of them empty`);
  }
  const value = new ByteWriter("big").bytes(parseAddress(record.address, FAMILIES[index]![1]));
  for (const name of record.names) value.text(name).u8(0);
  return [index + 1, value.finish()];
}

/** The Name Resolution Block. */
export const nameResolution: BlockPlugin<"nameResolution", NameResolutionFields, NameResolutionOptions> = {
  type: BlockType.NAME_RESOLUTION,
  kind: "nameResolution",
  options: { dnsName: stringOption(2), dnsIpv4Address: addressOption(3, 4), dnsIpv6Address: addressOption(4, 16) },
  decode(body) {
    const records: NameRecord[] = [];
    while (body.remaining > 0) {
      const recordType = body.u16();
      const data = body.bytes(body.u16());
      body.align();
      if (recordType === 0) break;
      records.push(decodeRecord(recordType, data));
    }
    return { records };
  },
  encode({ records }, body) {
    for (const [recordType, data] of records.map(encodeRecord)) {
      body.u16(recordType).u16(checkInteger("a name record's length", data.length, 0, 0xffff)).bytes(data).align();
    }
    writeEndOption(body);
  },
};
