import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { invalid, type WarningListener } from "@capseek/codec";
import { createKeyFile, readKeyFile } from "@capseek/handlers/key_file";
import { CryptoPan } from "./crypto_pan.ts";

/** The path of a key file, or its 32 bytes: Crypto-PAn's key for AES, and then its pad. */
export type AnonymizationKey = string | Uint8Array;

const KEY_BYTES = 32;

/**
 * Crypto-PAn may give a host a pseudonym that looks like multicast or loopback, which could not be told from an address
 * that has stayed. One key in 32,768 maps 224/4, 127/8 and ff00::/8 onto themselves, and so nothing else into them.
 */
function newKey(): Uint8Array {
  const keeps = (pan: CryptoPan, first: number): boolean => {
    const address = Uint8Array.of(first);
    pan.map(address);
    return address[0] === first;
  };
  for (;;) {
    const key = randomBytes(KEY_BYTES), pan = new CryptoPan(key);
    if (keeps(pan, 0xff) && keeps(pan, 127)) return key;
  }
}

/** With `warn`, a file that is missing is made, and the user told of it. */
export function keyOf(given: AnonymizationKey, warn?: WarningListener): Uint8Array {
  if (given instanceof Uint8Array && given.length === KEY_BYTES) return given;
  if (typeof given !== "string" || given === "") {
    throw invalid("Cannot anonymize: expected a key file's path, or 32 bytes");
  }
  if (warn && createKeyFile(given, () => `${Buffer.from(newKey()).toString("hex")}\n`)) {
    const message = `Made the key ${given}. Keep it, and never send it along: it gives other files the same ` +
      "pseudonyms, and `capseek pseudonym --reverse` needs it to turn them back";
    warn({ code: "ANONYMIZED", message });
  }
  const bytes = Buffer.from(readKeyFile(given)), text = bytes.toString("latin1");
  if (bytes.length === KEY_BYTES || /^[^]{32}\r?\n$/.test(text)) return bytes.subarray(0, KEY_BYTES);
  if (/^\s*[\da-f]{64}\s*$/i.test(text)) return Buffer.from(text.trim(), "hex");
  throw invalid(`Cannot use ${given} as a key: expected 32 bytes, or 64 hex digits`);
}
