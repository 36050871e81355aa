/** Such as "1 connection" or "2 connections". */
export function countText(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Such as "10 bytes". */
export function bytesText(count: number): string {
  return countText(count, "byte");
}
