import type { Identity, RemoteOptions } from "@capseek/handlers";
import { sortedByName } from "@capseek/handlers/files";
import { identityAt, listObjects, overlapping } from "@capseek/handlers/s3";

/** An object, and what looking into it gave. */
export interface Examined<Finding> {
  readonly address: string;
  /** Whether it was found under a prefix, rather than named. */
  readonly found: boolean;
  readonly identity: Identity;
  readonly finding: Finding;
}

/** For each address, looks into the object that it names or all under that prefix: by name, and several at once. */
export async function examineObjects<Finding>(
  addresses: readonly string[],
  options: RemoteOptions,
  examine: (address: string, found: boolean, identity: Identity) => Promise<Finding>,
): Promise<Examined<Finding>[][]> {
  const listed = await overlapping(addresses, async (given, signal): Promise<[string, Identity][]> => {
    if (!given.endsWith("/")) return [[given, await identityAt(given, { ...options, signal })]];
    const objects = await listObjects(given, { ...options, signal });
    return sortedByName(objects, ({ name }) => name).map((object) => [given + object.name, object]);
  }, options);
  const all = listed.flatMap((objects, at) =>
    objects.map(([address, identity]) => ({ address, identity, found: address !== addresses[at] }))
  );
  const examined = await overlapping(
    all,
    async (it) => ({ ...it, finding: await examine(it.address, it.found, it.identity) }),
    options,
  );
  let end = 0;
  return listed.map(({ length }) => examined.slice(end, end += length));
}
