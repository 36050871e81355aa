/**
 * Checks that imports between packages point one way, through their entries, that only some packages touch the system,
 * that nothing above the reader reaches past it, that every import names its module plainly, that no files import each
 * other in a circle, and that no folder is crowded.
 */
import fs from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";

/** What each package may import. A package is listed after all of those, so there can be no cycle. */
const ALLOWED: Record<string, string[]> = {
  codec: [],
  dissect: ["codec"],
  times: ["codec"],
  search: ["codec"],
  handlers: ["codec"],
  index: ["codec", "handlers"],
  parallel: ["codec", "handlers"],
  reader: ["codec", "handlers", "index", "parallel"],
  writer: ["codec", "handlers", "index"],
  libpcap: ["codec"],
  edit: ["codec", "dissect", "handlers", "reader", "writer"],
  tables: ["codec", "handlers", "reader"],
  flows: ["codec", "dissect", "handlers", "index", "reader", "tables"],
  streams: ["codec", "dissect", "search", "handlers", "reader", "tables", "flows"],
  protocols: ["codec", "dissect", "search", "handlers", "index", "reader", "tables", "flows", "streams"],
  logs: ["codec", "dissect", "times", "reader", "tables", "flows", "streams", "protocols"],
  schema: ["codec", "dissect", "tables", "flows", "protocols"],
  sql: ["codec", "dissect", "handlers", "index", "reader", "tables", "schema"],
  export: ["codec", "handlers", "parallel", "reader", "tables", "schema"],
  viewer: [
    "codec",
    "dissect",
    "handlers",
    "index",
    "reader",
    "tables",
    "edit",
    "flows",
    "streams",
    "protocols",
    "schema",
    "sql",
  ],
  capseek: [
    "codec",
    "times",
    "search",
    "dissect",
    "handlers",
    "index",
    "parallel",
    "reader",
    "writer",
    "edit",
    "libpcap",
    "tables",
    "flows",
    "streams",
    "protocols",
    "logs",
    "schema",
    "sql",
    "export",
  ],
  cli: [
    "codec",
    "times",
    "dissect",
    "handlers",
    "reader",
    "edit",
    "libpcap",
    "tables",
    "flows",
    "streams",
    "protocols",
    "schema",
    "sql",
    "viewer",
    "capseek",
  ],
};

const TOUCH_THE_SYSTEM = ["handlers", "index", "parallel", "libpcap", "protocols", "logs", "viewer", "cli"];

/** `edit` may use these too, which touch no file. */
const ONLY_COMPUTE = ["node:buffer", "node:crypto"];

/** These packages see a capture only as a `Reader`. */
const ABOVE_THE_READER = [
  "edit",
  "tables",
  "flows",
  "streams",
  "protocols",
  "logs",
  "schema",
  "sql",
  "export",
  "viewer",
  "capseek",
  "cli",
];

/** All that they may take from the packages below the reader. Nothing here leads to a source or to an index's rows. */
// deno-fmt-ignore
const BELOW_THE_READER: Record<string, string[]> = {
  handlers: [
    "attempt", "bucketAddressOf", "errnoOf", "withEscapes", "EventLoopYielder", "formatByName", "Handlers", "HttpOptions", "Input", "MaybePromise", "MemoryFile",
    "Inputs", "namesMany", "notAnInput", "Output", "pathOf", "readLines", "SinkOptions", "sizeAt", "sleep", "RecordFormat", "ScratchFile", "Spill", "StagedParts",
    "Queue", "systemError", "decompressPieces", "Whence", "WriteMode",
    "LocalFile", "localFileAt", "makeFolder", "namesFolder", "openSink", "pathIn", "pathsIn", "removeFile", "removeUnfinished", "Sink", "spellingOf", "tailOf",
    "listFiles", "markOf", "replaceFile", "Retention", "RingFiles", "saveRanges", "truncateFile", "createKeyFile", "readKeyFile", "loadCrc32",
  ],
  index: [
    "checksum", "Database", "FeatureIndex", "FeaturePass", "FeatureSpec", "IndexFeature", "loadSqlite", "Segment",
    "Segmenter", "Statement", "Table",
  ],
};

/** The reader's own view of a capture, which its mod.ts must not export. */
const READER_INTERNALS = ["CaptureFile", "FileRuns", "NavigableReader"];

/** What the command line needs to print in other threads. */
const SHARED_OUTPUT = ["MadeOutput", "OutputJob", "OutputMaker", "SharedOutput"];

/** These need the path of a module: for a thread to start from, or to serve it to the browser. */
const RESOLVE_PATHS = [
  join("capseek", "workers", "entries.ts"),
  join("cli", "workers", "entries.ts"),
  join("viewer", "server", "assets.ts"),
];

/** The most files that a folder may hold side by side, tests included. */
const MOST_FILES = 22;

const STATIC_IMPORT = /(?:(?<star>\*(?: as \w+)? )?(?:\{(?<list>[^{}]*)\} )?\bfrom |\bimport )"(?<specifier>[^"]+)"/g;
const DYNAMIC_IMPORT =
  /(?:\{(?<list>[^{}]*)\} =\s+await )?\bimport\(\s*"(?<specifier>[^"]+)",?\s*\)(?:\)?\s*\.(?<member>\w+))?/g;

/** A comment must begin its line or follow a space, so that `"s3://"` or a glob in a string hides no code after it. */
function withoutComments(code: string): string {
  return code.replace(/^\s*\/\*[^]*?\*\/|(?:^| )\/\/ [^"\n]*$|^\s*\/\/.*/gm, "");
}

/** Every import in some code: of values or of types, static or through `import()`. */
function importsIn(code: string): RegExpExecArray[] {
  return [STATIC_IMPORT, DYNAMIC_IMPORT].flatMap((form) => [...withoutComments(code).matchAll(form)]);
}

function namesIn(list = ""): string[] {
  return list.split(",").map((item) => item.trim().replace(/^type /, "").split(/[ :]/)[0]!).filter(Boolean);
}

/** Whether a package may take a name from another. The command line gets only what users get, text helpers and threads. */
function mayTake(own: string, other: string, name: string, publicNames: readonly string[]): boolean {
  if (!ABOVE_THE_READER.includes(own)) return true;
  if (other in BELOW_THE_READER) return BELOW_THE_READER[other]!.includes(name);
  return !READER_INTERNALS.includes(name) &&
    (own !== "cli" || ["codec", "times", "tables", "schema", "viewer", "capseek"].includes(other) ||
      publicNames.includes(name) || SHARED_OUTPUT.includes(name));
}

/** What is wrong with one file's imports. `file` is its path below packages/. */
export function importProblems(file: string, code: string, publicNames: readonly string[] = []): string[] {
  const own = file.split(sep)[0]!;
  code = withoutComments(code);
  if (/\bimport\((?!\s*"[^"]+",?\s*\))|\bcreateRequire\b/.test(code)) {
    return [`packages/${file} must name each module that it imports in a plain string`];
  }
  if (code.includes("import.meta.resolve") && !RESOLVE_PATHS.includes(file)) {
    return [`packages/${file} must not resolve the path of a module`];
  }
  return importsIn(code).flatMap(({ 0: text, groups }) => {
    // A dynamic import that picks no names takes them all.
    const { star, member, list = member ?? (text.includes("import(") ? "everything" : ""), specifier = "" } = groups!;
    const [, other] = /^@capseek\/(\w+)/.exec(specifier) ?? [];
    const wrongWay = specifier.startsWith(".")
      ? relative(own, join(dirname(file), specifier)).startsWith("..")
      : specifier.startsWith("node:")
      ? !TOUCH_THE_SYSTEM.includes(own) && !(own === "edit" && ONLY_COMPUTE.includes(specifier))
      : other === undefined
      ? own === "codec" || specifier.startsWith("capseek")
      : !ALLOWED[own]?.includes(other);
    if (wrongWay) return [`packages/${file} must not import ${specifier}`];
    if (star && (other || specifier.startsWith("."))) {
      return [`packages/${file} must name what it takes from ${specifier}`];
    }
    return namesIn(list).filter((name) => other && !mayTake(own, other, name, publicNames))
      .map((name) => `packages/${file} must not take ${name} from ${specifier}`);
  });
}

/**
 * The circles of imports within a package, those of types and dynamic ones included. `ALLOWED` rules out any between
 * packages. `sources` has each file's code by its path below packages/.
 */
export function circleProblems(sources: ReadonlyMap<string, string>): string[] {
  const problems: string[] = [], visited = new Set<string>();
  const visit = (file: string, trail: readonly string[]): void => {
    if (trail.includes(file)) {
      problems.push(`These files import each other: ${[...trail.slice(trail.indexOf(file)), file].join(" -> ")}`);
    }
    if (visited.has(file)) return;
    visited.add(file);
    for (const { groups } of importsIn(sources.get(file) ?? "")) {
      if (groups!.specifier!.startsWith(".")) visit(join(dirname(file), groups!.specifier!), [...trail, file]);
    }
  };
  for (const file of sources.keys()) visit(file, []);
  return problems;
}

/** The folders that hold too many of these files, which are paths below packages/. */
export function folderProblems(files: readonly string[]): string[] {
  return [...Map.groupBy(files, (file) => dirname(file))].filter(([, own]) => own.length > MOST_FILES)
    .map(([folder, own]) => `packages/${folder} holds ${own.length} files, and may hold ${MOST_FILES}: regroup them`);
}

if (import.meta.main) {
  const packages = fileURLToPath(new URL("../packages", import.meta.url));
  const files = fs.readdirSync(packages, { recursive: true, encoding: "utf8" })
    .filter((file) => fs.statSync(join(packages, file)).isFile());
  const read = (file: string): string => fs.readFileSync(join(packages, file), "utf8");
  const sources = new Map(files.filter((file) => /(?<!_test)\.ts$/.test(file)).map((file) => [file, read(file)]));
  const publicNames = [...read("capseek/mod.ts").matchAll(/^export (?:type )?\{([^}]*)\}/gm)].flatMap(([, list]) =>
    namesIn(list)
  );
  const problems = [
    ...[...sources].flatMap(([file, code]) => importProblems(file, code, publicNames)),
    ...circleProblems(sources),
    ...folderProblems(files),
  ];
  console.log([...problems, `${sources.size} files, ${problems.length} problems`].join("\n"));
  Deno.exit(problems.length === 0 ? 0 : 1);
}
