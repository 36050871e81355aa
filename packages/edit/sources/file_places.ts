import { bucketAddressOf, type Input, namesMany, pathOf } from "@capseek/handlers";
import type { Reader } from "@capseek/reader";
import type { EditInput } from "../options.ts";

/** Each file's place if they are put in the order of the inputs that stand for them, and then by name. */
function placesAmong(files: readonly Input[], inputs: readonly unknown[]): number[] {
  const named = new Map(inputs.map((input, at) => [input, at] as const).reverse());
  const folders = inputs.flatMap((input, at) =>
    namesMany(input as Input)
      ? [{ at, prefix: pathOf(input as Input)?.replace(/^\.([\\/]|$)|[*?[{].*/g, "") ?? bucketAddressOf(input) ?? "" }]
      : []
  ).sort((a, b) => b.prefix.length - a.prefix.length);
  const keys = files.map((file, at) => {
    const name = pathOf(file) ?? bucketAddressOf(file) ?? "";
    return { at, name, input: named.get(file) ?? folders.find(({ prefix }) => name.startsWith(prefix))?.at ?? 0 };
  });
  const { compare } = new Intl.Collator("en", { numeric: true });
  const places = new Array<number>(files.length);
  keys.sort((a, b) => a.input - b.input || compare(a.name, b.name)).forEach(({ at }, place) => places[at] = place);
  return places;
}

/** Tells by a section's number which place its file has among the inputs. Ask in rising order. */
export async function placesOf(reader: Reader, inputs: readonly EditInput[]): Promise<(section: number) => number> {
  if (!reader.files) return () => 0;
  // Only after a summary does a published prefix list each of its objects.
  await reader.summarize({ maxListed: 0, allowDamage: true });
  const { files } = reader;
  const places = placesAmong(files, inputs.flat());
  const summaries = (await reader.summarize({ maxListed: files.length, allowDamage: true })).files!;
  let at = 0;
  return (section) => {
    while ((summaries[at + 1]?.firstSection ?? Infinity) <= section) at++;
    return places[at]!;
  };
}
