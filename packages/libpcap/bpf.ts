import { type BpfInstruction, CaptureError } from "@capseek/codec";

/** Runs a program on the packet of `captured` bytes at `start`. Gives what the program returns: 0 rejects. */
export type BpfFunction = (view: DataView, start: number, captured: number, original: number) => number;

/** What a function gives instead of 0, if asked to, when it rejects a packet for want of bytes that were cut off. */
export const CUT_OFF = -1;

const MEMORY_WORDS = 16;

/** By the size bits of a load: how many bytes, and the `DataView` method that reads them. */
const LOADS: Record<number, readonly [number, string]> = {
  0x00: [4, "getInt32"],
  0x08: [2, "getUint16"],
  0x10: [1, "getUint8"],
};

/** By the operation bits: the new accumulator, given the operand. Registers are signed 32-bit; BPF is unsigned. */
const ARITHMETIC: Record<number, (operand: string) => string> = {
  0x00: (it) => `a = a + ${it} | 0`,
  0x10: (it) => `a = a - ${it} | 0`,
  0x20: (it) => `a = Math.imul(a, ${it})`,
  0x30: (it) => `if (${it} === 0) return 0; a = (a >>> 0) / (${it} >>> 0) | 0`,
  0x40: (it) => `a |= ${it}`,
  0x50: (it) => `a &= ${it}`,
  0x60: (it) => `a = ${it} >>> 0 < 32 ? a << ${it} : 0`,
  0x70: (it) => `a = ${it} >>> 0 < 32 ? a >>> ${it} | 0 : 0`,
  0x80: () => "a = -a | 0",
  0x90: (it) => `if (${it} === 0) return 0; a = (a >>> 0) % (${it} >>> 0) | 0`,
  0xa0: (it) => `a ^= ${it}`,
};

const CONDITIONS: Record<number, (operand: string) => string> = {
  0x10: (it) => `a === ${it}`,
  0x20: (it) => `a >>> 0 > ${it} >>> 0`,
  0x30: (it) => `a >>> 0 >= ${it} >>> 0`,
  0x40: (it) => `(a & ${it}) !== 0`,
};

/**
 * Turns a BPF program into a JavaScript function, which the engine then compiles to machine code. The source is made of
 * the fixed fragments in this file and of integers; nothing else from the program gets into it.
 */
export function translate(program: readonly BpfInstruction[], ifCutOff: 0 | typeof CUT_OFF = 0): BpfFunction {
  const cases = program.map((instruction, at) => {
    const statement = statementFor(instruction, { at, length: program.length, ifCutOff });
    if (statement !== undefined) return `case ${at}: ${statement};`;
    throw new CaptureError(
      "UNSUPPORTED",
      `Cannot run the filter: instruction ${at} (code ${instruction.code}) is invalid`,
    );
  });
  const memory = Array.from({ length: MEMORY_WORDS }, (_, word) => `m${word} = 0`).join(", ");
  const body = `let a = 0, x = 0, at = 0, next = 0, ${memory};
    for (;;) switch (next) { ${cases.join("\n")} default: return 0; }`;
  return new Function("view", "start", "captured", "original", body) as BpfFunction;
}

function statementFor(
  { code, jt, jf, k }: BpfInstruction,
  place: { at: number; length: number; ifCutOff: number },
): string | undefined {
  const constant = `(${k | 0})`;
  const word = k >>> 0 < MEMORY_WORDS ? `m${k >>> 0}` : undefined;
  const operand = code & 0x08 ? "x" : constant;
  const jump = (distance: number): string | undefined => {
    const target = place.at + 1 + (distance | 0);
    if (target < 0 || target >= place.length) return undefined;
    return target === place.at + 1 ? "" : `next = ${target}; continue`;
  };
  const need = (end: string): string => `if (${end} > captured) return ${end} > original ? 0 : ${place.ifCutOff | 0}`;
  const load = (size: number, offset: string): string | undefined => {
    const [length, method] = LOADS[size] ?? [];
    return method && `at = ${offset}; ${need(`at + ${length}`)}; a = view.${method}(start + at)`;
  };

  switch (code) {
    case 0x00:
      return `a = ${constant}`;
    case 0x01:
      return `x = ${constant}`;
    case 0x02:
      return word && `${word} = a`;
    case 0x03:
      return word && `${word} = x`;
    case 0x05:
      return jump(k);
    case 0x06:
      return `return ${k >>> 0}`;
    case 0x07:
      return "x = a";
    case 0x16:
      return "return a >>> 0";
    case 0x60:
      return word && `a = ${word}`;
    case 0x61:
      return word && `x = ${word}`;
    case 0x80:
      return "a = original | 0";
    case 0x81:
      return "x = original | 0";
    case 0x87:
      return "a = x";
    case 0xb1:
      return `${need(`${(k >>> 0) + 1}`)}; x = (view.getUint8(start + ${k >>> 0}) & 15) << 2`;
  }
  if (code > 0xff) return undefined;
  if ((code & 0xe7) === 0x20) return load(code & 0x18, `${k >>> 0}`);
  if ((code & 0xe7) === 0x40) return load(code & 0x18, `(x >>> 0) + ${k >>> 0}`);
  if ((code & 7) === 4) return ARITHMETIC[code & 0xf0]?.(operand);
  const [condition, yes, no] = [(code & 7) === 5 && CONDITIONS[code & 0xf0]?.(operand), jump(jt), jump(jf)];
  return !condition || yes === undefined || no === undefined
    ? undefined
    : `if (${condition}) { ${yes} } else { ${no} }`;
}
