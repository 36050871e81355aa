/** Loaded by name at run time, so that commands which do not need it do not pay for it. */
export { FLOW_INDEX, flowMatchers } from "@capseek/flows";
