import { type Fields, secondsOf } from "../record.ts";

/** The fields of an event of eve.json; `undefined` if it is about no conversation, as statistics are. */
export function eveFields(event: Record<string, unknown>, zone: string | undefined): Fields | undefined {
  if (!event.src_ip || !event.dest_ip) return undefined;
  const flow = (event.flow ?? event.netflow ?? {}) as Record<string, unknown>;
  const [written, from, to] = [event.timestamp, flow.start, flow.end].map((time) => secondsOf(time, zone));
  // A flow's own event is written when it has timed out, which may be long after its last packet. So are some alerts.
  const isAtTimeout = /^(net)?flow$/.test(String(event.event_type)) || String(event.pkt_src).includes("flow timeout");
  const isLate = (isAtTimeout || Number.isNaN(written)) && !Number.isNaN(from);
  return {
    ...{ source: event.src_ip, sourcePort: event.src_port ?? undefined, destination: event.dest_ip },
    ...{ destinationPort: event.dest_port ?? undefined, protocol: event.proto ?? undefined },
    ...{ at: isLate ? from! : written!, from, to },
  };
}

const FAST_TIME = /(\d\d)\/(\d\d)\/(\d{4})-(\d\d:\d\d:\d\d(?:\.\d+)?)\s/;
const FAST_ENDS = /\{([\w:-]+)\} (\S+):(\d+) -> (\S+):(\d+)\s*$/;

/** Whether a line is meant to be one of fast.log. */
export function isFastLine(line: string): boolean {
  return line.includes("[**]");
}

/** The fields of a line of fast.log, whose time is the sensor's local one; `null` if the line is not whole. */
export function fastFields(line: string, zone: string | undefined): Fields | null | undefined {
  const [, month, day, year, time] = FAST_TIME.exec(line.slice(0, line.indexOf("[**]"))) ?? [];
  const [, protocol, source, sourcePort, destination, destinationPort] = FAST_ENDS.exec(line.slice(-200)) ?? [];
  // An alert about a packet that could not be decoded has that packet's bytes in place of addresses.
  if (!protocol && line.includes("[Raw pkt:")) return undefined;
  if (!time || !protocol) return null;
  const at = secondsOf(`${year}-${month}-${day} ${time}`, zone);
  return { source, sourcePort, destination, destinationPort, protocol, at };
}
