import { Buffer } from "node:buffer";
import { Header } from "tar/header";
import { Pax } from "tar/pax";
import { allZero, decodeText } from "@capseek/codec";
import { readBytes, type Source } from "../source/source.ts";
import { orNothing } from "../system/system_error.ts";
import { BLOCK, gnuMap, paxExtent, sparseExtent, sparseValues } from "./sparse.ts";
import type { Damage, Entry } from "./table.ts";

/** The most that a long name or an extended header may take. */
const MAX_METADATA = 2 ** 20;

const FILES = ["File", "OldFile", "ContiguousFile"];
const METADATA = ["ExtendedHeader", "OldExtendedHeader", "NextFileHasLongPath", "NextFileHasLongLinkpath"];
const NO_FILES = ["Directory", "GNUDumpDir", "GlobalExtendedHeader", "TapeVolumeHeader"];

/** The entries of a tar, or of several that were joined. Only the headers are read. */
export async function tarEntries(source: Source): Promise<{ entries: Entry[]; damage?: Damage }> {
  const { size: length } = await source.identity();
  const entries: Entry[] = [];
  const fail = (code: Damage["code"], problem: string, offset: number): { entries: Entry[]; damage: Damage } => {
    const message = `Cannot read ${source.name}: the tar archive ${problem} at offset ${offset}`;
    return { entries, damage: { code, message, offset } };
  };
  let next: { path?: string; linkpath?: string; size?: number; sparsePax?: string } = {};
  let ended = false;
  for (let at = 0; at < length;) {
    const block = Buffer.from(await readBytes(source, at, BLOCK));
    let offset = at + BLOCK;
    if ((ended = allZero(block))) {
      at = offset;
      continue;
    }
    if (block.length < BLOCK) break;
    const header = orNothing(() => new Header(block, 0, { size: next.size }));
    if (!header?.cksumValid) return fail("MALFORMED", "has a damaged header", at);
    const { type, size = 0 } = header;
    const name = next.path ?? header.path ?? "";
    const map = type === "SparseFile" ? await gnuMap(source, block, offset) : undefined;
    offset = map?.end ?? offset;
    if (offset + size > length) {
      if (FILES.includes(type) && !next.sparsePax) entries.push({ name, extent: { offset, size: length - offset } });
      return fail("TRUNCATED", `is cut short in ${name}`, length);
    }
    if (METADATA.includes(type)) {
      if (size > MAX_METADATA) return fail("MALFORMED", `has an extended header of ${size} bytes`, at);
      const bytes = await readBytes(source, offset, size);
      if (type === "NextFileHasLongPath") next.path = decodeText(bytes);
      else if (type === "NextFileHasLongLinkpath") next.linkpath = decodeText(bytes);
      else {
        const text = Buffer.from(bytes).toString();
        const { path = next.path, linkpath = next.linkpath, size } = Pax.parse(text);
        next = {
          path: sparseValues(text, "name")[0] ?? path?.toString(),
          linkpath: linkpath?.toString(),
          size,
          sparsePax: sparseValues(text, "\\w+").length > 0 ? text : undefined,
        };
      }
    } else {
      const link = next.linkpath ?? header.linkpath;
      const stored = { offset, size };
      if (map || next.sparsePax) {
        const extent = map ? sparseExtent(map, stored) : await paxExtent(source, next.sparsePax!, stored);
        if (!extent) return fail("MALFORMED", `has a damaged map of the sparse file ${name}`, at);
        entries.push({ name, extent });
      } else if (FILES.includes(type)) entries.push({ name, extent: stored });
      else if (type === "Link") entries.push({ name, hardLink: link });
      else if (type === "SymbolicLink") entries.push({ name, symbolicLink: link });
      else if (!NO_FILES.includes(type)) entries.push({ name });
      next = {};
    }
    at = offset + Math.ceil(size / BLOCK) * BLOCK;
  }
  return ended ? { entries } : fail("TRUNCATED", "is cut short", length);
}
