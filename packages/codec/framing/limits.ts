import { checkInteger } from "../error.ts";

/** Bounds on what a file can make capseek hold in memory. */
export interface Limits {
  /** The largest block, in bytes. The default is 160 MiB; libpcap allows about 128 MiB for D-Bus. */
  readonly maxBlockLength: number;
  /** The most bytes of interface descriptions in one section. The default is 64 MiB: three million plain ones. */
  readonly maxInterfaceBytes: number;
  /** How many flows are followed in memory at once. The others are packed away, which changes no answer. */
  readonly maxFlows?: number;
}

/** Checks the caller's limits and fills in the defaults. */
export function resolveLimits(limits: Partial<Limits> = {}): Limits {
  const { maxBlockLength = 160 * 2 ** 20, maxInterfaceBytes = 64 * 2 ** 20, maxFlows } = limits;
  return {
    maxBlockLength: checkInteger("maxBlockLength", maxBlockLength, 32, 2 ** 31 - 2 ** 20),
    maxInterfaceBytes: checkInteger("maxInterfaceBytes", maxInterfaceBytes, 20, 2 ** 30),
    ...maxFlows !== undefined && { maxFlows: checkInteger("maxFlows", maxFlows, 1, 2 ** 24) },
  };
}
