import { type ComponentChild, h, type RefObject } from "preact";
import { useLayoutEffect, useState } from "preact/hooks";

/** What stands in the place of content that is not there: empty, loading or failed. */
export function placeholder(
  kind: "empty" | "loading" | "error",
  title: string,
  ...more: ComponentChild[]
): ComponentChild {
  const role = kind === "error" ? "alert" : "status";
  return h("div", { class: `placeholder ${kind}`, role }, h("strong", null, title), ...more);
}

export function button(label: string, onClick: () => void, more: Record<string, unknown> = {}): ComponentChild {
  return h("button", { type: "button", onClick, ...more }, label);
}

/** An element's inner size, kept up to date. */
export function useSize(element: RefObject<Element | null>): { width: number; height: number } {
  const [size, setSize] = useState({ width: 0, height: 0 });
  useLayoutEffect(() => {
    const measure = (): void => setSize({ width: element.current!.clientWidth, height: element.current!.clientHeight });
    const observer = new ResizeObserver(measure);
    measure();
    observer.observe(element.current!);
    return () => observer.disconnect();
  }, []);
  return size;
}

export function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}

/** A button that shows a symbol, and has its name for the tooltip and for screen readers. */
export function symbolButton(symbol: string, name: string, onClick: () => void, more: object = {}): ComponentChild {
  return button(symbol, onClick, { "aria-label": name, title: name, ...more });
}

/** Buttons that are drawn as one control. */
export function group(name: string, ...buttons: ComponentChild[]): ComponentChild {
  return h("div", { class: "group", role: "group", "aria-label": name }, ...buttons);
}
