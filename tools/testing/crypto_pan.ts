import { hex } from "./bytes.ts";

/** The key of the sample that is published with Crypto-PAn. */
export const SAMPLE_KEY = hex("1522178d33a4cf80130a5b1649907d10 d8988f837979652762574c2d2a842202");
