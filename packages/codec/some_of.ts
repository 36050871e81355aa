/** The first `most` items of a list for a message, and how many more there are: "a, b and 3 more". */
export function someOf(items: readonly (string | number)[], most: number, conjunction = " and"): string {
  return items.slice(0, most).join(", ") + (items.length > most ? `${conjunction} ${items.length - most} more` : "");
}
