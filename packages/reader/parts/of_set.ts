import { storedBytes } from "@capseek/handlers";
import { damageOf } from "@capseek/index";
import { type Catalogue, hasCompressionDamage, sampleOf } from "@capseek/index/catalogue";
import { PartStore } from "@capseek/index/parts";
import type { Member } from "../set/member.ts";
import type { SetAccess } from "../set/open_members.ts";
import type { ListedFile, PartOptions, PartSource } from "./part_source.ts";

/** Local files keep their tables beside one catalogue. With `isWholeFolder`, no file of that one's folder is left out. */
export async function partsOfSet(
  set: SetAccess,
  { catalogue, isWholeFolder, create }: PartOptions & { catalogue: Catalogue; isWholeFolder: boolean },
): Promise<PartSource | undefined> {
  const { members, context } = set;
  // Damage is reported by reading up to it.
  const isRefused = ({ facts }: Member): boolean =>
    hasCompressionDamage(facts) || (damageOf(facts.stop) !== undefined && !context.options.allowDamage);
  if (members.some(isRefused)) return undefined;
  const store = await catalogue.tables({ create, files: members.map(({ origin }) => origin.local!) });
  if (!store) return undefined;
  const memberOf = new Map<ListedFile, Member>();
  for (const member of members.filter(({ facts }) => facts.packetCount > 0)) {
    const { origin, entry: { identity }, place, facts: { sample, earliestNs, blockCount, packetCount } } = member;
    const mark = { name: catalogue.nameOf(origin.local!), identity, sample, earliestNs };
    memberOf.set({ mark, blocksBefore: place.blocks, packetsBefore: place.packets, blockCount, packetCount }, member);
  }
  const files = [...memberOf.keys()], names = new Set(files.map(({ mark }) => mark.name));
  return {
    store: new PartStore(store, store.storage.location !== undefined),
    files,
    async hasGrown(file, { identity, sample }) {
      const now = file.mark.identity;
      if (now.file !== identity.file || now.size <= identity.size) return false;
      await using lease = await set.leaseIfThere(memberOf.get(file)!);
      return lease !== undefined && await sampleOf(storedBytes(lease.file.runs.source), identity.size) === sample;
    },
    isLeftOut: ({ name }) => !isWholeFolder && !names.has(name) && catalogue.has(name),
  };
}
