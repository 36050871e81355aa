/** Loaded by name at run time, so that an index without flows does not pay for it. */
export { indexFlows } from "@capseek/flows";
