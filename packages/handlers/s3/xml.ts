const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** The text of the first element of a name. S3's answers are flat, and their elements have no attributes. */
export function textOf(xml: string, name: string): string | undefined {
  const start = xml.indexOf(`<${name}>`);
  const end = start < 0 ? -1 : xml.indexOf(`</${name}>`, start);
  if (end < 0) return undefined;
  return xml.slice(start + name.length + 2, end).replace(
    /&(#?)(\w+);/g,
    (whole, isNumber: string, code: string) =>
      !isNumber ? ENTITIES[code] ?? whole : Number(`0${code}`) <= 0x10ffff ? String.fromCodePoint(+`0${code}`) : whole,
  );
}
