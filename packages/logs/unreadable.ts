/** A line is no record, or has a field that makes no sense. */
export class Unreadable extends Error {}

/** Ends a refusal for a field that is lacking. */
export const SHORTEST_LINE = "The shortest line that works is '2026-03-01T13:00:00Z 192.0.2.1:40000 -> 192.0.2.2:80'";
