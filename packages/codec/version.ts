/** The version of this library. */
export const version: string = "0.3.0";
