/** A copy of options or of a list, taken before their function is loaded: the caller may change its own meanwhile. */
export function asNow<Value>(value: Value): Value {
  if (Array.isArray(value)) return [...value] as Value;
  const isPlain = typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
  return isPlain ? { ...value } : value;
}
