import { CaptureError, type Warning } from "@capseek/codec";
import { damageOf, type EarlyEnd } from "@capseek/index";

/** The error for a read that meets a file's damage; `undefined` if the file has none. */
export function damageError(file: string, end: EarlyEnd | undefined): CaptureError | undefined {
  const damage = damageOf(end);
  return damage && new CaptureError(damage.code, `${file}: ${damage.message}; --allow-damage reads up to it`, damage);
}

/** Every way of reading gives these same words, so that a file is warned of once. */
export function damageWarning(file: string, { offset, problem }: EarlyEnd, compressionDamage: unknown): Warning {
  const message = compressionDamage
    ? `${file} has damaged compressed data, so any of its packets may be wrong, and none is read after offset ${offset}`
    : `${file} is damaged at offset ${offset}, and is read only that far: ${problem}`;
  return { code: "MALFORMED_BLOCK", message, offset };
}
