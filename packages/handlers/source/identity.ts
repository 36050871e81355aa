/** What tells one state of a capture from another without reading it. */
export interface Identity {
  readonly size: number;
  /** "kind:value", which changes whenever the content may have: file times, or an ETag. Empty if there is none. */
  readonly stamp: string;
  /** Stays the same while it is the same file: its inode. Empty if unknown. */
  readonly file: string;
  /** A remote file's Last-Modified, in milliseconds. */
  readonly modified?: number;
}

/** Whether two stamps say anything about each other. One of a path and one of callbacks, for example, do not. */
export function stampsCompare(a: Identity, b: Identity): boolean {
  return a.stamp !== "" && a.stamp.split(":", 1)[0] === b.stamp.split(":", 1)[0];
}

/** The one answer to "has it changed?" that costs no read. All that is derived from a source holds while it is no. */
export function hasChanged(before: Identity, now: Identity): boolean {
  return now.size !== before.size || (stampsCompare(before, now) && now.stamp !== before.stamp);
}
