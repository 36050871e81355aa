import type { Source } from "./source.ts";
import { systemError } from "../system/system_error.ts";

/** Reads a capture that is all in memory. */
export function bytesSource(bytes: Uint8Array): Source {
  return {
    name: "the input",
    seekable: true,
    synchronous: true,
    read(buffer, offset) {
      const part = bytes.subarray(offset, offset + buffer.length);
      buffer.set(part);
      return part.length;
    },
    identity: () => ({ size: bytes.length, stamp: "", file: "" }),
    close() {},
  };
}

/** Reads a Blob or a File, a slice at a time. */
export function blobSource(blob: Blob): Source {
  const name = blob instanceof File ? blob.name : "the input";
  return {
    name,
    seekable: true,
    async read(buffer, offset) {
      const part = await blob.slice(offset, offset + buffer.length).arrayBuffer()
        .catch((error) => Promise.reject(systemError(`read ${name}`, error, offset)));
      buffer.set(new Uint8Array(part));
      return part.byteLength;
    },
    identity: () => ({ size: blob.size, stamp: "", file: "" }),
    close() {},
  };
}
