import { StaleParts } from "@capseek/index";

const ATTEMPTS = 4;

/** Does work that may read stored rows, and begins it again if those prove outdated or damaged on the way. */
export async function retryingIfStale<Result>(work: () => Promise<Result>): Promise<Result> {
  for (let attempts = 1;; attempts++) {
    try {
      return await work();
    } catch (error) {
      if (attempts === ATTEMPTS || !(error instanceof StaleParts)) throw error;
    }
  }
}
