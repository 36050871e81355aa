import { checkInteger, parseRanges, splitList } from "@capseek/codec";
import { type DeepHeaders, Key, Kind, orient, sameKey } from "@capseek/dissect";
import { allOf, type Selection } from "@capseek/reader";
import { inNetwork, networkOf } from "./network.ts";

/** One condition on the addresses, protocol and ports of an IP header. */
export type KeyTest = (key: Int32Array) => boolean;

function hostTest(hosts: string | readonly string[]): KeyTest {
  const networks = [hosts].flat().flatMap((text) => splitList(String(text))).map(networkOf);
  return (key) => {
    for (let at = 0; at < networks.length; at++) {
      const network = networks[at]!;
      if (
        key[Key.KIND]! & network.kind &&
        (inNetwork(key, Key.SOURCE, network) || inNetwork(key, Key.DESTINATION, network))
      ) return true;
    }
    return false;
  };
}

function portTest(ports: number | string | readonly (number | string)[]): KeyTest {
  const wanted = new Uint8Array(0x10000);
  for (const port of [ports].flat()) {
    if (typeof port !== "string") wanted[checkInteger("a port", port, 0, 0xffff)] = 1;
    else {for (const { from, to } of parseRanges(port, { name: "a port", min: 0, max: 0xffff })) {
        wanted.fill(1, from, to + 1);
      }}
  }
  return (key) =>
    (key[Key.KIND]! & Kind.HAS_PORTS) !== 0 &&
    (wanted[key[Key.PORTS]! >>> 16]! | wanted[key[Key.PORTS]! & 0xffff]!) !== 0;
}

/** A selection's `host`, `port` and `flow`. The same tests judge packets and the flow index, so the two agree. */
export class Conditions {
  readonly deep: boolean;
  /** Whether a packet's ports matter. */
  readonly needsPorts: boolean;
  /** The packets whose flows are wanted. */
  readonly flows: readonly number[] | undefined;
  /** The oriented keys of those flows, as they become known. */
  readonly flowKeys: Int32Array[] = [];
  /** All must hold. That of the flows, if there is one, is the last. */
  readonly tests: readonly KeyTest[];

  constructor({ host, port, flow, deep }: Selection) {
    this.deep = deep === true;
    this.needsPorts = port !== undefined || flow !== undefined;
    this.flows = flow === undefined
      ? undefined
      : [flow].flat().map((number) => checkInteger("a flow number", number, 1));
    const isWantedFlow: KeyTest = (key) => {
      orient(key);
      for (let at = 0; at < this.flowKeys.length; at++) if (sameKey(key, this.flowKeys[at]!, 0)) return true;
      return false;
    };
    this.tests = [...allOf(port).map(portTest), ...allOf(host).map(hostTest), ...this.flows ? [isWantedFlow] : []];
  }

  /** Whether one header meets every condition. Its key may be oriented afterwards. */
  holdFor(key: Int32Array): boolean {
    if (key[Key.KIND] === 0) return false;
    for (let at = 0; at < this.tests.length; at++) if (!this.tests[at]!(key)) return false;
    return true;
  }

  /** Whether each condition is met by some header of a packet, and that of the flows by the innermost. */
  holdWithin(headers: DeepHeaders): boolean {
    const { keys, count } = headers;
    return count > 0 && this.tests.every((test, at) => {
      const first = this.flows && at === this.tests.length - 1 ? count - 1 : 0;
      for (let level = first; level < count; level++) if (test(keys[level]!)) return true;
      return false;
    });
  }
}
