/** What a {@linkcode Warning} is about. Later releases may add codes. */
export type WarningCode =
  | "TORN_TAIL"
  | "UNSUPPORTED_VERSION"
  | "MALFORMED_BLOCK"
  | "INDEX_LOCATION"
  | "FORWARDS_ONLY"
  | "ROTATED"
  | "LIBPCAP_INCOMPATIBLE"
  | "NOT_COPIED"
  | "FILTER_NOT_APPLICABLE"
  | "DEVICE"
  | "TRAILING_DATA"
  | "EMPTY_INPUT"
  | "OUTPUT_NAME"
  | "PERMISSIONS"
  | "SECRETS"
  | "UNKNOWN_OPTION"
  | "NOT_CLOSED"
  | "NO_SUCH_INTERFACE"
  | "NO_MATCH"
  | "NOT_EXAMINED"
  | "TIME_WINDOW"
  | "WAITING"
  | "NOT_A_CAPTURE"
  | "FILE_GONE"
  | "STALE_PART"
  | "SLOW_JUMP"
  | "TIME_ORDER"
  | "QUEUE"
  | "INCOMPLETE_STREAM"
  | "UNREADABLE_LINE"
  | "NO_RECORD_MATCH"
  | "SAME_CONTENT"
  | "AMBIGUOUS_COLUMN"
  | "STORED_TABLES"
  | "RING"
  | "ANONYMIZED";

/** Something that the caller should know, although the work went on. */
export interface Warning {
  /** What it is about, for programs to test. */
  readonly code: WarningCode;
  /** What is the matter, for people to read. */
  readonly message: string;
  /** Where in the (decompressed) capture, when it has a place. */
  readonly offset?: number;
}

/** Receives warnings. */
export type WarningListener = (warning: Warning) => void;

const WARNINGS_PER_CODE = 100;

/** A listener that passes each message on once, and no more than a hundred of one code. */
export function onceEach(listener: WarningListener | undefined): WarningListener {
  const given = new Map<WarningCode, Set<string>>();
  return (warning) => {
    const seen = given.get(warning.code) ?? new Set();
    given.set(warning.code, seen);
    if (seen.size >= WARNINGS_PER_CODE || seen.has(warning.message)) return;
    seen.add(warning.message);
    const last = seen.size === WARNINGS_PER_CODE ? " (further warnings of this kind are left out)" : "";
    listener?.({ ...warning, message: warning.message + last });
  };
}

const printOnce = onceEach(({ message }) => console.warn(`capseek: ${message}`));

/** Reports a mistake in the calling program. Without a listener it goes to the console, once, so that it gets mended. */
export function warnOfMisuse(listener: WarningListener | undefined, warning: Warning): void {
  (listener ?? printOnce)(warning);
}
