/** The floor: what starting Deno costs. */
export {};
