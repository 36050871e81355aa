import { plural } from "@capseek/codec/text";
import { FlowSet } from "@capseek/flows/internal";
import type { Reader } from "@capseek/reader";
import { Tracker } from "@capseek/streams/internal";
import type { ContentOptions, FileFacts } from "../files/content.ts";
import { RowFollower } from "../rows/follower.ts";
import { FileText } from "../rows/request_rows.ts";
import { PARTIAL, type Row } from "../rows/row.ts";

/** So many distinct files are remembered, so that only one copy of each is read. */
const MOST_REMEMBERED = 2 ** 17;

/** Reads stored files from the packets again, for their bytes or for other hashes than SHA-256. */
export class Rereading {
  readonly #known = new Set<string>();
  /** The SHA-256 of the files whose packets may have been deleted. */
  readonly #doubtful = new Set<string>();
  #flows: FlowSet | undefined;

  add(file: Row): void {
    const sha256 = file.text(FileText.SHA256);
    if (sha256 === "" || this.#known.has(sha256)) return;
    (this.#flows ??= new FlowSet()).add(file.key);
    if (file.get(PARTIAL) > 0) this.#doubtful.add(sha256);
    else if (this.#known.size < MOST_REMEMBERED) this.#known.add(sha256);
  }

  /** Follows the flows of the files that have been added, which may have other files too. */
  async run(
    reader: Reader,
    { content, signal }: { content: ContentOptions; signal: AbortSignal | undefined },
    listener?: (hashes: FileFacts["hashes"]) => void,
  ): Promise<void> {
    if (!this.#flows) return;
    const follower = new RowFollower({
      content: { ...content, hashes: [...new Set([...content.hashes, "sha256" as const])] },
      file: (row, facts) => {
        this.#doubtful.delete(row.text(FileText.SHA256));
        listener?.(facts!.hashes);
      },
    });
    await new Tracker(reader, follower.bound(), { flows: this.#flows, signal }).run();
    if (this.#doubtful.size === 0) return;
    const message = `The index knows ${plural(this.#doubtful.size, "file")} whose packets have partly been deleted. ` +
      "Such a file cannot be saved, and has no other hash than SHA-256";
    reader.context.warn({ code: "NOT_EXAMINED", message });
  }
}
