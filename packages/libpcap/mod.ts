/**
 * The system's libpcap, loaded on first use: tcpdump filters, devices and live capture.
 *
 * @module
 */
export { type Device, type DeviceAddress, findDefaultDevice, findDevices, findNetwork } from "./devices.ts";
export { type CompiledFilter, compileFilter, RunFilter } from "./filter.ts";
export { LIVE_OPTIONS, type LiveCapture, openLive } from "./live.ts";
export type { LiveOptions, LiveStatistics } from "./live_handle.ts";
export type { CompileOptions } from "./binding.ts";
