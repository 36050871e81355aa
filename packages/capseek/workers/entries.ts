/** Where worker threads start. A thread is given a path, so this is the one file that resolves modules by hand. */

/** The module that a thread runs to index or scan. */
export const readThreadEntry = (): string => import.meta.resolve("./read_thread.ts");

/** The module that a thread runs to export. */
export const exportThreadEntry = (): string => import.meta.resolve("./export_thread.ts");

/** The module that a thread runs to index a ring. */
export const indexThreadEntry = (): string => import.meta.resolve("./index_thread.ts");
