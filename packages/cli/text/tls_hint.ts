import type { ConversationHeading } from "@capseek/streams";
import type { InputFlags } from "../input.ts";
import { shellWord } from "./format.ts";

/** Whether the bytes start with the header of a TLS record that holds a handshake message or application data. */
export function startsTlsRecord(data: Uint8Array): boolean {
  return data.length >= 5 && (data[0] === 22 || data[0] === 23) && data[1] === 3 && data[2]! <= 4 && data[3]! <= 0x48;
}

/** Says that a conversation is encrypted, and which command decrypts it. */
export function tlsHint(
  { number, serverPort }: ConversationHeading,
  inputs: readonly string[],
  { deep, index, writeIndex, allowDamage }: InputFlags & { readonly deep?: boolean },
): string {
  const slice = [
    `capseek slice ${inputs.map(shellWord).join(" ")} --packets ${number} --whole`,
    deep && "--deep",
    typeof index === "string" && `--index ${shellWord(index)}`,
    writeIndex === false && "--no-index",
    allowDamage && "--allow-damage",
  ].filter(Boolean).join(" ");
  // Without -d, tshark takes TLS on a port such as 53 for that port's usual protocol.
  const tshark = `tshark -r - -d tcp.port==${serverPort},tls -o tls.keylog_file:KEYS -q -z follow,tls,ascii,0`;
  return `Conversation ${number} is TLS, so its content is encrypted. With its key log (SSLKEYLOGFILE) as KEYS, ` +
    `this shows it: ${slice} -o - | ${tshark}`;
}
