import { execFile } from "node:child_process";
import { CaptureError } from "@capseek/codec";
import { errnoOf } from "@capseek/handlers";

/** The packet goes through standard input, so nothing from a capture is among these. `-n` keeps it off the network. */
const ARGUMENTS = ["-n", "-r", "-", "-T", "pdml"];

const LIMITS = { timeout: 20_000, maxBuffer: 16 * 2 ** 20, windowsHide: true } as const;

/** What tshark makes of a capture of one packet, as PDML; `null` if it is not installed. */
export function pdmlOf(capture: Uint8Array, signal: AbortSignal): Promise<string | null> {
  return new Promise((resolve, reject) => {
    const child = execFile("tshark", ARGUMENTS, { ...LIMITS, signal }, (error, output, complaints) => {
      if (!error || errnoOf(error) === "ENOENT") return resolve(error ? null : output);
      const reason = (complaints.trim() || error.message).split("\n").at(-1);
      reject(new CaptureError("UNAVAILABLE", `Cannot get tshark's tree: ${reason}`));
    });
    // If tshark ends early, its exit status says why.
    child.stdin?.on("error", () => {}).end(capture);
  });
}
