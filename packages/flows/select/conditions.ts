import { checkInteger, parseRanges, splitList } from "@capseek/codec";
import { addressWords, type DeepHeaders, Key, Kind, orient, sameKey } from "@capseek/dissect";
import { allOf, type Range, type Selection } from "@capseek/reader";
import type { Digest } from "../index/digest.ts";
import { HostSet } from "./host_set.ts";
import { hostOf, type Network } from "./network.ts";

/** One condition on the addresses, protocol and ports of an IP header. */
export type KeyTest = (key: Int32Array) => boolean;

function hostsOf(hosts: string | readonly string[]): HostSet {
  return new HostSet([hosts].flat().flatMap((text) => splitList(String(text))).map(hostOf));
}

function portRangesOf(ports: number | string | readonly (number | string)[]): Range[] {
  return [ports].flat().flatMap((port) =>
    typeof port === "string"
      ? parseRanges(port, { name: "a port", min: 0, max: 0xffff })
      : { from: checkInteger("a port", port, 0, 0xffff), to: port }
  );
}

function portTest(ranges: readonly Range[]): KeyTest {
  const wanted = new Uint8Array(0x10000);
  for (const { from, to } of ranges) wanted.fill(1, from, to + 1);
  return (key) =>
    (key[Key.KIND]! & Kind.HAS_PORTS) !== 0 &&
    (wanted[key[Key.PORTS]! >>> 16]! | wanted[key[Key.PORTS]! & 0xffff]!) !== 0;
}

/** Whether two keys have the same addresses, either way round. */
function sameEnds(a: Int32Array, b: Int32Array): boolean {
  if (addressWords(a) !== addressWords(b)) return false;
  const same = (inA: number, inB: number): boolean => {
    for (let word = 0; word < addressWords(a); word++) if (a[inA + word] !== b[inB + word]) return false;
    return true;
  };
  const { SOURCE, DESTINATION } = Key;
  return same(SOURCE, SOURCE) && same(DESTINATION, DESTINATION) ||
    same(SOURCE, DESTINATION) && same(DESTINATION, SOURCE);
}

/** The two ends of a flow, as networks of one address. */
function endsOf(key: Int32Array): Network[] {
  const length = addressWords(key);
  const [kind, masks] = [key[Key.KIND]! & (Kind.IPV4 | Kind.IPV6), new Int32Array(length).fill(-1)];
  return [Key.SOURCE, Key.DESTINATION].map((at) => ({ kind, masks, words: [...key.subarray(at, at + length)] }));
}

/** A selection's `host`, `port` and `flow`. The same tests judge packets and the flow index, so the two agree. */
export class Conditions {
  readonly deep: boolean;
  /** Whether a packet's ports matter. */
  readonly needsPorts: boolean;
  /** Whether its addresses do. */
  readonly needsAddresses: boolean;
  /** The packets whose flows are wanted. */
  readonly flows: readonly number[] | undefined;
  /** The oriented keys of those flows, as they become known. */
  readonly flowKeys: Int32Array[] = [];
  /** All must hold. That of the flows, if there is one, is the last. */
  readonly tests: readonly KeyTest[];
  /** What is left of those tests for a packet whose ports are not known. */
  readonly addressTests: readonly KeyTest[];
  readonly #ports: readonly Range[][];
  readonly #hosts: readonly HostSet[];

  /** With `own`, it is that test of oriented keys, which only those in `keys` pass if they are given. */
  constructor({ host, port, flow, deep }: Selection, own?: { test: KeyTest; keys: Int32Array[] | undefined }) {
    this.deep = deep === true;
    this.#hosts = allOf(host).map(hostsOf);
    this.needsPorts = port !== undefined || flow !== undefined || this.#hosts.some(({ hasPorts }) => hasPorts);
    this.needsAddresses = host !== undefined || flow !== undefined;
    this.flowKeys.push(...own?.keys ?? []);
    this.flows = flow === undefined
      ? own?.keys && []
      : [flow].flat().map((number) => checkInteger("a flow number", number, 1));
    const isWantedFlow: KeyTest = (key) => {
      orient(key);
      for (let at = 0; at < this.flowKeys.length; at++) if (sameKey(key, this.flowKeys[at]!, 0)) return true;
      return false;
    };
    this.#ports = allOf(port).map(portRangesOf);
    const hostTests = (anyPort: boolean): KeyTest[] => this.#hosts.map((hosts) => (key) => hosts.has(key, anyPort));
    const ofFlows = own ? [own.test] : this.flows ? [isWantedFlow] : [];
    this.tests = [...this.#ports.map(portTest), ...hostTests(false), ...ofFlows];
    const hasEndsOfFlow: KeyTest = (key) => this.flowKeys.some((flow) => sameEnds(key, flow));
    this.addressTests = [...hostTests(true), ...this.flows ? [hasEndsOfFlow] : []];
  }

  /** False only if no packet of a file can meet every condition. */
  mayHoldIn(digest: Digest): boolean {
    return this.#ports.every((ranges) => ranges.some((range) => digest.mayHavePort(range))) &&
      this.mayHaveAddressesIn(digest, (key) => digest.mayHavePortsOf(key));
  }

  /** False only if a file lacks the addresses that are asked for, or those of each flow that passes `isPossible`. */
  mayHaveAddressesIn(digest: Digest, isPossible: KeyTest = () => true): boolean {
    const has = (network: Network): boolean => digest.mayHaveHost(network);
    return this.#hosts.every((hosts) => hosts.mayBeIn(digest)) &&
      (!this.flows || this.flowKeys.some((key) => isPossible(key) && endsOf(key).every(has)));
  }

  /** False only if a filter of addresses lacks the hosts that are asked for. */
  mayHaveHostsIn(filter: Pick<Digest, "mayHaveHost">): boolean {
    return this.#hosts.every((hosts) => hosts.mayPass(filter));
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
