/** The module that a thread runs to print packets. A thread is given a path, so it is resolved by hand. */
export const printThreadEntry = (): string => import.meta.resolve("./print_thread.ts");
