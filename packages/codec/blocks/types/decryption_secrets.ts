import { BlockType } from "../block_type.ts";
import { viewOf } from "../../bytes/bytes.ts";
import type { BlockPlugin } from "../plugin.ts";

/** The registered kinds of secrets. */
export const SecretsType = {
  TLS: 0x544c534b,
  SSH: 0x5353484b,
  WIREGUARD: 0x57474b4c,
  ZIGBEE_NWK: 0x5a4e574b,
  ZIGBEE_APS: 0x5a415053,
  OPC_UA: 0x55414b4c,
  ESP: 0x45535053,
} as const;

/** The kind of secrets that a block holds, from its first twelve bytes; 0 for any that is not registered. */
export function secretsTypeOf(block: Uint8Array, little: boolean): number {
  const stated = viewOf(block).getUint32(8, little);
  return Object.values(SecretsType).find((type) => type === stated) ?? 0;
}

/** What users call a kind of secrets, such as "TLS keys". */
export function secretsName(secretsType: number): string {
  const name = Object.entries(SecretsType).find(([, type]) => type === secretsType)?.[0];
  return name ? `${name.replace("_", " ")} keys` : "keys of an unknown kind";
}

/** The fields of a Decryption Secrets Block. */
export interface DecryptionSecretsFields {
  secretsType: number;
  data: Uint8Array;
}

/** The Decryption Secrets Block. */
export const decryptionSecrets: BlockPlugin<"decryptionSecrets", DecryptionSecretsFields> = {
  type: BlockType.DECRYPTION_SECRETS,
  kind: "decryptionSecrets",
  decode: (body) => ({ secretsType: body.u32(), data: body.bytes(body.u32()) }),
  encode: ({ secretsType, data }, body) => body.u32(secretsType).u32(data?.length).bytes(data),
};
