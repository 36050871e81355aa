import fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { writeAll } from "../system/write_all.ts";
import { FileSource } from "./file_source.ts";
import { readPieces, type Source } from "./source.ts";
import { attempt } from "../system/system_error.ts";

const NAME = "a temporary file";

/** A temporary file that has no name from the moment it is made, so that not even a kill leaves it behind. */
export class Spool {
  readonly file: FileSource;
  /** How errors name the file, so that the user knows which disk is full. */
  readonly #description: string;

  /** The file is made in `folder`, or else in the system's temporary folder. */
  constructor(folder?: string) {
    this.#description = folder ? `${NAME} in ${folder}` : `${NAME} (see TMPDIR)`;
    this.file = attempt(`create ${this.#description}`, () => {
      const path = join(folder ?? tmpdir(), `capseek-${crypto.randomUUID()}`);
      const fd = fs.openSync(path, "wx+", 0o600);
      fs.unlinkSync(path);
      return new FileSource(NAME, fd);
    });
  }

  write(bytes: Uint8Array, offset: number): void {
    writeAll(this.#description, this.file.fd, bytes, offset);
  }
}

/** Reads a stream to its end, and gives a source of the same bytes that can seek. Close it when done. */
export async function spooled(stream: Source): Promise<Source> {
  const spool = new Spool();
  const { file } = spool;
  try {
    let offset = 0;
    for await (const piece of readPieces(stream)) {
      spool.write(piece, offset);
      offset += piece.length;
    }
  } catch (error) {
    file.close();
    throw error;
  }
  return {
    name: stream.name,
    seekable: true,
    synchronous: true,
    fileId: stream.fileId,
    ending: stream.ending,
    read: (buffer, offset) => file.read(buffer, offset),
    identity: () => file.identity(),
    close: () => file.close(),
  };
}
