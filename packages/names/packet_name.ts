/**
 * What one packet says by itself. It is an entry of its own, so that a listing need not load the rest.
 *
 * @module
 */
import { Key, Kind, Transport } from "@capseek/dissect";
import { WaitingRoom } from "@capseek/streams/reassembler";
import { hasDnsPort, readDns } from "./protocols/dns.ts";
import { startsResponse } from "./protocols/http.ts";
import type { NameKind } from "./protocols/message.ts";
import { QuicFlow } from "./protocols/quic.ts";
import { typeAt } from "./protocols/quic_packet.ts";
import { readStreamMessage } from "./protocols/stream_message.ts";
import { startsRecord } from "./protocols/tls.ts";

/** A window onto one packet's application protocol and name, as far as that packet alone tells them. */
export class PacketName {
  /** The protocol of the message that the payload starts with. */
  application: NameKind | null = null;
  /** The first name that it asks for, or else that it answers. */
  name: string | null = null;
  readonly #transport = new Transport();
  readonly #room = new WaitingRoom();

  /** Reads the packet that lies in `bytes` from `from` up to `to`. `view` is of the same bytes. */
  load(bytes: Uint8Array, view: DataView, from: number, to: number, linkType: number, deep = false): this {
    const transport = this.#transport;
    transport.load(view, from, to, linkType, 0, deep);
    const { key, payloadAt: at, end, statedEnd, fragment } = transport, ports = key[Key.PORTS]!;
    const protocol = key[Key.KIND]! & Kind.HAS_PORTS && !fragment && at < end ? key[Key.KIND]! & 0xff : 0;
    this.application = this.name = null;
    if (protocol === 17 && typeAt(bytes, at, end) !== undefined) {
      const flow = new QuicFlow(this.#room);
      [this.application, this.name] = ["quic", flow.add(0, bytes, at, end, false)[0] ?? null];
      flow.end();
      return this;
    }
    const message = protocol === 6
      ? readStreamMessage(bytes, at, end, hasDnsPort(ports))
      : protocol === 17 && hasDnsPort(ports) && readDns(bytes, at, end, statedEnd);
    if (message && !message.isDoubtful) {
      [this.application, this.name] = [message.kind, message.names[0] ?? message.answers?.[0] ?? null];
    } else if (protocol === 6) {
      this.application = startsRecord(bytes, at, end) ? "tls" : startsResponse(bytes, at, end) ? "http" : null;
    }
    return this;
  }
}
