/** The modules that most work does without. */
export interface OnDemand {
  "http/http_source": typeof import("./http/http_source.ts");
  "archives/mod": typeof import("./archives/mod.ts");
  "archives/tar": typeof import("./archives/tar.ts");
  "archives/zip": typeof import("./archives/zip.ts");
  "s3/mod": typeof import("./s3/mod.ts");
  "compression/decompressing_source": typeof import("./compression/decompressing_source.ts");
  "compression/compressing_sink": typeof import("./compression/compressing_sink.ts");
}

/** Imports that name their modules outright, as a bundler needs. preload.ts fills this in. */
export const namedImports: { [Name in keyof OnDemand]?: () => Promise<OnDemand[Name]> } = {};

/** Deno reads every module that an import names outright, even a dynamic one, so the name is resolved at run time. */
export function loadOnDemand<Name extends keyof OnDemand>(name: Name): Promise<OnDemand[Name]> {
  return namedImports[name]?.() ?? import(import.meta.resolve(`./${name}.ts`));
}
