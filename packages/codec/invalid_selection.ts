import { CaptureError } from "./error.ts";

/** A selection that cannot be understood. The command line reports it as wrong usage. */
export class InvalidSelection extends CaptureError {
  constructor(message: string) {
    super("INVALID_ARGUMENT", message);
  }
}
