/**
 * Reads a zip or a tar as a folder. A member's path is the archive's followed by its own, as in
 * `evidence.zip/day1/a.pcap`, so nothing above this package knows of archives. No member is ever written under its name.
 */
import { resolve } from "node:path";
import { CaptureError, detectArchive } from "@capseek/codec";
import { openFileSource } from "../source/file_source.ts";
import { hasChanged } from "../source/identity.ts";
import { compressionOf, openContent } from "../source/open_content.ts";
import { readBytes, type Source } from "../source/source.ts";
import { Queue } from "../system/queue.ts";
import { systemError } from "../system/system_error.ts";
import { knownTable, knownTables, memberIdentity, type MemberPath } from "./locate.ts";
import { partOf } from "./part_of.ts";
import { withHoles } from "./sparse.ts";
import { membersOf, type Table } from "./table.ts";
import { openUnpacked, unpack } from "./unpack.ts";
import { openZipMember } from "./zip_member.ts";

/** Members that are opened at the same time wait for one reading of their archive's table. */
const queue = new Queue();

/** What a file holds, once it is decompressed. Whoever reads it as a capture reports any failure. */
async function kindOf(path: string): Promise<"zip" | "tar" | undefined> {
  const source = await openContent(await openFileSource(path));
  try {
    const kind = detectArchive(await readBytes(source, 0, 512).catch(() => new Uint8Array(0)));
    return kind === "zip" && source.compressed ? undefined : kind;
  } finally {
    await source.close();
  }
}

async function readTable(file: Source, signal?: AbortSignal): Promise<Table | undefined> {
  const version = JSON.stringify(await file.identity());
  const kind = await kindOf(file.name);
  if (!kind) return undefined;
  const compression = await compressionOf(file);
  const unpacked = compression && await unpack(file, compression, signal);
  const content = unpacked && await openUnpacked(unpacked, file.name);
  try {
    const { entries, damage } = kind === "zip"
      ? { entries: await (await import("./zip.ts")).zipEntries(file), damage: undefined }
      : await (await import("./tar.ts")).tarEntries(content ?? file);
    const table = { version, members: membersOf(entries), unpacked, damage: unpacked?.damage ?? damage };
    knownTables().set(resolve(file.name), table);
    return table;
  } finally {
    await content?.close();
  }
}

/** What the archive at a path holds; `undefined` if the file is no archive. */
export async function tableOf(path: string): Promise<Table | undefined> {
  const file = await openFileSource(path);
  try {
    return await queue.run(async () => knownTable(path, await file.identity()) ?? await readTable(file));
  } finally {
    await file.close();
  }
}

/** Opens a member's bytes. Its archive counts as an open input meanwhile. */
export async function openMember(path: string, { archive, name }: MemberPath, signal?: AbortSignal): Promise<Source> {
  const file = await openFileSource(archive);
  let content: Source | undefined;
  const close = async (): Promise<void> => void await Promise.all([content?.close(), file.close()]);
  try {
    const identity = await file.identity();
    const table = await queue.run(async () => {
      for (let table = knownTable(archive, identity);; table = undefined) {
        table ??= await readTable(file, signal);
        if (!table?.unpacked || (content = await openUnpacked(table.unpacked, archive))) return table;
      }
    });
    if (!table) throw systemError(`open ${path}`, { code: "ENOTDIR" });
    const extent = table.members.get(name);
    // Only a listing can say that a member may be wrong or missing, and that the rest is read all the same.
    if (table.damage && !table.damageIsTold) {
      throw new CaptureError(table.damage.code, table.damage.message, table.damage);
    }
    if (!extent) {
      throw new CaptureError("NOT_FOUND", `Cannot open ${path}: no such file; name the archive, or one file in it`);
    }
    if (extent.problem) throw new CaptureError("UNSUPPORTED", `Cannot read ${path}: ${extent.problem}`);
    if (extent.zip) content = await openZipMember(file, extent, path);
    else content = (extent.sparse ? withHoles : partOf)(content ?? file, extent, path);
    return {
      ...content,
      get ending() {
        return content!.ending;
      },
      path,
      virtual: true,
      fileId: `${file.fileId}/${extent.offset}`,
      async identity() {
        if (!hasChanged(identity, await file.identity())) return memberIdentity(identity, name, extent.size);
        throw new CaptureError("CHANGED", `Cannot go on reading ${path}: its archive has changed`);
      },
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}
