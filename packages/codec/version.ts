/**
 * The version of this library. npm needs it in package.json too, and a test holds the two equal. It is not imported from
 * there, since this package runs in a browser and takes nothing from outside its folder.
 */
export const version: string = "0.4.0";
