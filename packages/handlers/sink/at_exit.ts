import process from "node:process";

/** Something that must not be dropped in silence when the process ends. */
export interface ExitHook {
  /** Called when the process has run out of work. It may start more. */
  whenIdle(): void;
  /** Called when the process ends although the duty stands. Nothing that it awaits will happen. */
  whenExiting(): void;
}

const duties = new Set<ExitHook>();
const onIdle = (): void => [...duties].forEach((duty) => duty.whenIdle());

function onExit(): void {
  for (const duty of duties) duty.whenExiting();
  duties.clear();
}

/** `Deno.exit` fires only the web's "unload" event, which Node does not have. */
const web = globalThis as Partial<
  Record<"addEventListener" | "removeEventListener", (type: string, listener: () => void) => void>
>;

/** Registers a duty, and returns the function that takes it back. */
export function atExit(duty: ExitHook): () => void {
  if (duties.size === 0) {
    process.on("beforeExit", onIdle).on("exit", onExit);
    web.addEventListener?.("unload", onExit);
  }
  duties.add(duty);
  return () => {
    if (!duties.delete(duty) || duties.size > 0) return;
    process.off("beforeExit", onIdle).off("exit", onExit);
    web.removeEventListener?.("unload", onExit);
  };
}
