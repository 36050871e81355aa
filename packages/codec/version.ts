/** The version of this library. */
export const version: string = "0.1.0";
