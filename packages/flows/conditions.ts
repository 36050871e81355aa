import { checkInteger, parseRanges, splitList } from "@capseek/codec";
import { type DeepHeaders, Key, Kind, orient, sameKey } from "@capseek/dissect";
import { allOf, type Range, type Selection } from "@capseek/reader";
import type { Digest } from "./digest.ts";
import { inNetwork, type Network, networkOf } from "./network.ts";

/** One condition on the addresses, protocol and ports of an IP header. */
export type KeyTest = (key: Int32Array) => boolean;

function networksOf(hosts: string | readonly string[]): Network[] {
  return [hosts].flat().flatMap((text) => splitList(String(text))).map(networkOf);
}

function portRangesOf(ports: number | string | readonly (number | string)[]): Range[] {
  return [ports].flat().flatMap((port) =>
    typeof port === "string"
      ? parseRanges(port, { name: "a port", min: 0, max: 0xffff })
      : { from: checkInteger("a port", port, 0, 0xffff), to: port }
  );
}

function hostTest(networks: readonly Network[]): KeyTest {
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

function portTest(ranges: readonly Range[]): KeyTest {
  const wanted = new Uint8Array(0x10000);
  for (const { from, to } of ranges) wanted.fill(1, from, to + 1);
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
  readonly #ports: readonly Range[][];
  readonly #hosts: readonly Network[][];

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
    this.#ports = allOf(port).map(portRangesOf);
    this.#hosts = allOf(host).map(networksOf);
    this.tests = [...this.#ports.map(portTest), ...this.#hosts.map(hostTest), ...this.flows ? [isWantedFlow] : []];
  }

  /** False only if no packet of a file can meet every condition. */
  mayHoldIn(digest: Digest): boolean {
    return this.#ports.every((ranges) => ranges.some((range) => digest.mayHavePort(range))) &&
      this.#hosts.every((networks) => networks.some((network) => digest.mayHaveHost(network))) &&
      (!this.flows || this.flowKeys.some((key) => digest.mayHaveFlow(key)));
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
