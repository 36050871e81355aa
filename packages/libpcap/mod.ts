/**
 * The system's libpcap, loaded on first use: tcpdump filters, devices and live capture.
 *
 * @module
 */
export { type Device, type DeviceAddress, findDefaultDevice, findDevices, findNetwork } from "./devices.ts";
export { type CompiledFilter, compileFilter, RunFilter } from "./filter.ts";
export { BlockFramer } from "./block_framer.ts";
export { BYTE_ORDER, LIVE_OPTIONS, type LiveCapture, type LiveDevice, openDevice, openLive } from "./live.ts";
export { DeviceDown, type LiveOptions, type LiveStatistics } from "./live_handle.ts";
export type { CompileOptions } from "./binding.ts";
