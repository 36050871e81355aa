import type { Warning } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { type LocalFile, localFileAt } from "@capseek/handlers/files";
import type { Summary } from "@capseek/reader";

export const REPAIR = '"capseek repair" saves all that is whole';

/** Unless they name a file, these are about packets that may have gone once numbers have moved. */
const OF_A_GENERATION: readonly Warning["code"][] = ["FILE_GONE", "MALFORMED_BLOCK", "TIME_ORDER", "SAME_CONTENT"];

interface Held {
  readonly warning: Warning;
  /** The file that it begins with, as that was then. */
  readonly file: LocalFile | undefined;
  /** Whether it has come since the capture was last looked at. */
  isNew: boolean;
}

function fileNamedIn({ code, message }: Warning): LocalFile | undefined {
  for (const { index } of code === "FILE_GONE" ? [] : message.slice(0, 4096).matchAll(/[ :]/g)) {
    const file = localFileAt(message.slice(0, index));
    if (file) return file;
  }
}

/** The warnings about a capture that still hold. */
export class Warnings {
  readonly #held = new Map<string, Held>();

  add(warning: Warning): void {
    this.#held.set(warning.message, { warning, file: fileNamedIn(warning), isNew: true });
  }

  /** Whether one of them is about the damage at an offset. */
  tellOf(offset: number | undefined): boolean {
    return [...this.#held.values()].some(({ warning }) =>
      warning.code === "MALFORMED_BLOCK" && warning.offset === offset
    );
  }

  /** As they are shown. That a file is cut short is left to the caller unless `isTorn`. */
  texts({ tornTail = false, files = [] }: Partial<Summary> = {}): string[] {
    const held = [...this.#held.values()].filter(({ warning, file }) =>
      warning.code !== "TORN_TAIL" || (tornTail && file && files.length > 0)
    );
    const texts = held.map(({ warning: { code, message } }) =>
      visible(code === "MALFORMED_BLOCK" && !message.includes("repair") ? `${message}. ${REPAIR}` : message)
    );
    if (!tornTail || held.some(({ warning }) => warning.code === "TORN_TAIL")) return texts;
    const subject = files.length > 1 ? "A file" : "The capture";
    return [...texts, `${subject} ends in the middle of a block: it is cut, or still being written`];
  }

  /** Drops those whose file has gone or been replaced. `before` and `now` are the capture around a look at it. */
  review(before: Summary | undefined, now: Summary, hasRenumbered: boolean): void {
    const readOf = (summary: Summary | undefined, path: string): string => {
      const { length, earliestNs } = summary?.files?.find(({ name }) => name === path) ?? {};
      return `${length} ${earliestNs}`;
    };
    for (const [message, held] of this.#held) {
      const { file, warning, isNew } = held, present = file && localFileAt(file.path);
      held.isNew = false;
      // What is added behind damage changes nothing that can be read.
      const isOutdated = !file
        ? hasRenumbered && OF_A_GENERATION.includes(warning.code) && !(isNew && warning.code !== "FILE_GONE")
        : present?.fileId !== file.fileId || (present!.identity.stamp !== file.identity.stamp &&
          (present!.identity.size <= file.identity.size ||
            (!isNew && readOf(before, file.path) !== readOf(now, file.path))));
      if (isOutdated) this.#held.delete(message);
    }
  }
}
