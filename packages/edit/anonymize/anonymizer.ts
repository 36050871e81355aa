import { viewOf, type WarningListener } from "@capseek/codec";
import { addressWords, Key } from "@capseek/dissect";
import { loadCrc32 } from "@capseek/handlers";
import type { AnonymizationReport } from "../options.ts";
import type { Transform } from "../pipeline/piece.ts";
import { cutting } from "../transforms/snap.ts";
import { type AnonymizationKey, keyOf } from "./key.ts";
import { Pseudonyms } from "./pseudonyms.ts";
import { type Flaws, Rewriter } from "./rewriter.ts";

const PAYLOAD_STAYS =
  "The payload is kept, and so are the names, addresses and passwords in it, as in DNS, in routing " +
  "protocols, and in tunnels that are not decoded, such as L2TP and Teredo";
const CUT_FRAGMENTS = "Wireshark cannot join IP fragments that are cut. It shows their ports once " +
  '"Reassemble fragmented datagrams" is switched off for IPv4 and IPv6';
const SPECIAL_PSEUDONYMS = "With this key, some hosts have got pseudonyms that look like multicast or loopback. " +
  "A key that capseek makes has no such fault";

/** Replaces the addresses in packets, and cuts them. What concerns blocks and their options is in strip.ts. */
export class Anonymizer {
  readonly counts = {
    ...{ ipAddressCount: 0, macAddressCount: 0, blankedFieldCount: 0 },
    ...{ cutPacketCount: 0, cutBytes: 0, undecodedPacketCount: 0, removedRecordCount: 0 },
  } satisfies AnonymizationReport;
  readonly flaws: Flaws = { specialPseudonyms: 0, cutFragments: 0 };
  readonly key: Uint8Array;
  readonly transform: Transform;
  readonly #pseudonyms: Pseudonyms;

  constructor(key: AnonymizationKey, { keepPayload, warn }: { keepPayload: boolean; warn: WarningListener }) {
    this.key = new Uint8Array(keyOf(key, warn));
    const pseudonyms = this.#pseudonyms = new Pseudonyms(this.key), { counts, flaws } = this;
    this.transform = async function* (batches) {
      if (keepPayload) warn({ code: "ANONYMIZED", message: PAYLOAD_STAYS });
      const rewriter = new Rewriter(pseudonyms, counts, flaws, keepPayload ? await loadCrc32() : undefined);
      yield* cutting(rewriter, warn)(batches);
      if (flaws.cutFragments > 0) warn({ code: "ANONYMIZED", message: CUT_FRAGMENTS });
      if (flaws.specialPseudonyms > 0) warn({ code: "ANONYMIZED", message: SPECIAL_PSEUDONYMS });
    };
  }

  /** A flow's key with pseudonyms for its addresses. */
  keyOf(key: Int32Array): Int32Array {
    const changed = key.slice(), address = new Uint8Array(4 * addressWords(key)), view = viewOf(address);
    for (const start of [Key.SOURCE, Key.DESTINATION]) {
      for (let at = 0; at < address.length; at += 4) view.setInt32(at, key[start + at / 4]!);
      this.#pseudonyms.ip(address);
      for (let at = 0; at < address.length; at += 4) changed[start + at / 4] = view.getInt32(at);
    }
    return changed;
  }
}
