/** Inputs as they are before their function is loaded: the caller may change its list meanwhile. Callbacks stay themselves. */
export function listAsNow<Value>(value: Value): Value {
  return Array.isArray(value) ? [...value] as Value : value;
}

/** The same for options. */
export function asNow<Value>(value: Value): Value {
  const isPlain = typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
  return isPlain ? { ...value } : value;
}
