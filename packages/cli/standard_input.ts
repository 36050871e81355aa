import fs from "node:fs";
import { errnoOf, type Input, sleep } from "@capseek/handlers";
import { regularFileStats } from "./terminal.ts";

async function readStandardInput(buffer: Uint8Array): Promise<number> {
  for (;; await sleep(5)) {
    try {
      return await new Promise((resolve, reject) =>
        fs.read(0, buffer, 0, buffer.length, null, (error, count) => error ? reject(error) : resolve(count))
      );
    } catch (error) {
      if (errnoOf(error) === "EOF") return 0;
      if (errnoOf(error) !== "EAGAIN") throw error;
    }
  }
}

/** Standard input, as the library takes an input. */
export const STANDARD_INPUT: Input = {
  name: "standard input",
  read: readStandardInput,
  stat: () => regularFileStats(0),
};
