import { Buffer } from "node:buffer";
import type { ErrorCode } from "@capseek/codec";

/** A job's data. Every version must keep `version`, and the form of an ID and of an answer, to be refused in words. */
export interface JobData {
  readonly version: string;
  readonly work: string;
  /** From `encode`. */
  readonly task: string;
}

/** Why a task was not done. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
  readonly offset?: number;
  /** Another try would end the same way. */
  readonly final: boolean;
  /** The user's selection is at fault, and not the worker or a file. */
  readonly ofSelection?: boolean;
}

/** What a worker sends back for the job `id`. */
export interface Answer {
  readonly id: string;
  readonly worker: string;
  /** An earlier try at the job may have left its work half done. */
  readonly isRetry?: boolean;
  readonly result?: unknown;
  readonly failure?: Failure;
}

/** JSON, with bytes and big integers as objects that have the one key `$bytes` or `$big`. */
export function encode(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, key, converted) {
    // `converted` has been through `toJSON`, which a Buffer has.
    const original = this[key];
    if (original instanceof Uint8Array) return { $bytes: Buffer.from(original).toString("base64") };
    return typeof original === "bigint" ? { $big: String(original) } : converted;
  });
}

/** The reverse of `encode`. */
export function decode(text: string): unknown {
  return JSON.parse(text, (_, value) => {
    if (typeof value?.$bytes === "string") return new Uint8Array(Buffer.from(value.$bytes, "base64"));
    return typeof value?.$big === "string" ? BigInt(value.$big) : value;
  });
}
