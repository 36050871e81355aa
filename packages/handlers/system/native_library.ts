import process from "node:process";
import { deno, isGranted, type Runtime } from "./libc.ts";

/** How each C type is passed. A `buffer` is passed as the address of its first byte. */
interface Arguments {
  i32: number;
  u32: number;
  usize: number | bigint;
  pointer: bigint;
  buffer: Uint8Array;
}

/** How each C type is returned. A `usize` is exact, since error codes sit at the top of its range. Null is `0n`. */
interface Results {
  void: void;
  i32: number;
  u32: number;
  usize: bigint;
  pointer: bigint;
}

/** C functions by name. */
export type Signatures = Readonly<
  Record<string, { readonly parameters: readonly (keyof Arguments)[]; readonly result: keyof Results }>
>;

type ArgumentList<Types extends readonly (keyof Arguments)[]> = { [At in keyof Types]: Arguments[Types[At]] };

/** A loaded library. It stays loaded, so callers keep it. Pointers, `size_t` and `long` are 64-bit little-endian. */
export interface Bound<Functions extends Signatures> {
  readonly call: {
    readonly [Name in keyof Functions]: (
      ...args: ArgumentList<Functions[Name]["parameters"]>
    ) => Results[Functions[Name]["result"]];
  };
  /** Where the bytes are, for a field of a struct. The caller keeps them reachable while C may use the address. */
  addressOf(bytes: Uint8Array): bigint;
  /** The C string at an address that is not null. */
  textAt(address: bigint): string;
}

const C_TYPES = { void: "void", i32: "int", u32: "uint32_t", usize: "size_t", pointer: "size_t", buffer: "void *" };

/** The loaders of macOS and Windows look for a bare name in the working folder too, where anyone may have put one. */
const FOLDERS: Partial<Record<string, string[]>> = {
  linux: [""],
  darwin: ["/usr/lib/", "/opt/homebrew/lib/", "/usr/local/lib/"],
};

/**
 * The first of the system's libraries by these file names that has all the functions. It is `undefined` where there is
 * none, where native code may not be called, and with `CAPSEEK_PORTABLE=1`, so every caller needs another way too.
 */
export async function openNativeLibrary<const Functions extends Signatures>(
  names: readonly string[],
  functions: Functions,
): Promise<Bound<Functions> | undefined> {
  if (!mayLoad()) return undefined;
  for (const path of (FOLDERS[process.platform] ?? []).flatMap((folder) => names.map((name) => folder + name))) {
    try {
      return (deno ? bindByDeno(deno, path, functions) : await bindByKoffi(path, functions)) as Bound<Functions>;
    } catch {
      // The library is missing or too old, or koffi is not installed.
    }
  }
  return undefined;
}

/** Asking first keeps Deno from prompting for something that the work can do without. */
function mayLoad(): boolean {
  if (isGranted({ name: "env", variable: "CAPSEEK_PORTABLE" }) && process.env.CAPSEEK_PORTABLE === "1") return false;
  return isGranted({ name: "ffi" }) && ["x64", "arm64"].includes(process.arch);
}

function bindByDeno(runtime: Runtime, path: string, functions: Signatures): Bound<Signatures> {
  const plain = (type: string) => type === "pointer" ? "usize" : type;
  const symbols = Object.entries(functions).map((
    [name, { parameters, result }],
  ) => [name, { parameters: parameters.map(plain), result: plain(result) }]);
  const { UnsafePointer, UnsafePointerView } = runtime;
  return {
    call: runtime.dlopen(path, Object.fromEntries(symbols)).symbols as Bound<Signatures>["call"],
    addressOf: addressesBy((bytes) => BigInt(UnsafePointer.value(UnsafePointer.of(bytes)))),
    textAt: (address) => UnsafePointerView.getCString(UnsafePointer.create(address)),
  };
}

async function bindByKoffi(path: string, functions: Signatures): Promise<Bound<Signatures>> {
  const { default: koffi } = await import("koffi");
  // Node exports its own zlib and zstd, whose functions a library would otherwise call in place of its own.
  const library = koffi.load(path, { deep: true });
  const call = Object.entries(functions).map(([name, { parameters, result }]) => {
    const bound = library.func(name, C_TYPES[result], parameters.map((type) => C_TYPES[type]));
    const wide = result === "usize" || result === "pointer";
    return [name, wide ? (...args: unknown[]) => BigInt(bound(...args)) : bound];
  });
  return {
    call: Object.fromEntries(call),
    addressOf: addressesBy((bytes) => BigInt(koffi.address(bytes))),
    textAt: (address) => koffi.decode(address, "char", -1),
  };
}

/**
 * Asks only once where each buffer is, since asking is slow. V8 keeps a small array among its objects, which move, until
 * the array's `buffer` is asked for.
 */
function addressesBy(ask: (bytes: Uint8Array) => bigint): (bytes: Uint8Array) => bigint {
  const starts = new WeakMap<ArrayBufferLike, bigint>();
  return ({ buffer, byteOffset }) => {
    let start = starts.get(buffer);
    if (start === undefined) starts.set(buffer, start = ask(new Uint8Array(buffer)));
    return start + BigInt(byteOffset);
  };
}
