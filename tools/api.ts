/**
 * Compares what "capseek" and "capseek/codec" export, with every member and signature, and the command line's flags,
 * against docs/api.txt. `--write` updates that listing.
 */
import fs from "node:fs";
import { fileURLToPath } from "node:url";
import { Command } from "commander";
import { COMMANDS } from "../packages/cli/command_list.ts";
// The workspace and its lock file must not name the compiler, or every user would download it.
// deno-lint-ignore no-import-prefix
import ts from "npm:typescript@6.0.3";

const root = fileURLToPath(new URL("..", import.meta.url));
const ENTRIES = { "capseek/codec": "codec.ts", "capseek": "mod.ts" };

/** Each name by which a package can be imported, with its file. */
function entriesOf(name: string): [string, string[]][] {
  const folder = `${root}packages/${name}`;
  const { exports }: { exports: string | Record<string, string> } = JSON.parse(
    fs.readFileSync(`${folder}/deno.json`, "utf8"),
  );
  return Object.entries(typeof exports === "string" ? { ".": exports } : exports)
    .map(([entry, file]) => [`@capseek/${name}${entry.slice(1)}`, [`${folder}/${file}`]]);
}

const program = ts.createProgram(Object.values(ENTRIES).map((file) => `${root}packages/capseek/${file}`), {
  target: ts.ScriptTarget.ESNext,
  module: ts.ModuleKind.ESNext,
  moduleResolution: ts.ModuleResolutionKind.Bundler,
  paths: Object.fromEntries(fs.readdirSync(`${root}packages`).flatMap(entriesOf)),
  allowImportingTsExtensions: true,
  strict: true,
  noEmit: true,
  types: [],
});
const checker = program.getTypeChecker();
const FLAGS = ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope;

function isOurs(symbol: ts.Symbol): boolean {
  return symbol.declarations?.some((node) => node.getSourceFile().fileName.includes("/packages/")) ?? false;
}

function members(type: ts.Type): string[] {
  return checker.getPropertiesOfType(type).filter((member) => isOurs(member) && !member.name.startsWith("#")).map(
    (member) => {
      const optional = member.flags & ts.SymbolFlags.Optional ? "?" : "";
      const text = checker.typeToString(checker.getTypeOfSymbol(member), undefined, FLAGS);
      return `  ${checker.symbolToString(member)}${optional}: ${optional ? text.replace(/ \| undefined$/, "") : text}`;
    },
  ).sort();
}

function resolved(symbol: ts.Symbol): ts.Symbol {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

function describe(named: ts.Symbol): string[] {
  const symbol = resolved(named);
  const { name } = named;
  if (symbol.flags & ts.SymbolFlags.Function) {
    return checker.getTypeOfSymbol(symbol).getCallSignatures()
      .map((signature) => `function ${name}${checker.signatureToString(signature, undefined, FLAGS)}`);
  }
  if (symbol.flags & ts.SymbolFlags.Variable) {
    const type = checker.getTypeOfSymbol(symbol);
    return type.flags & ts.TypeFlags.Object
      ? [`const ${name}`, ...members(type)]
      : [`const ${name}: ${checker.typeToString(type)}`];
  }
  const type = checker.getDeclaredTypeOfSymbol(symbol);
  if (symbol.flags & ts.SymbolFlags.TypeAlias) {
    return [`type ${name} = ${checker.typeToString(type, undefined, FLAGS | ts.TypeFormatFlags.InTypeAlias)}`];
  }
  return [`${symbol.flags & ts.SymbolFlags.Class ? "class" : "interface"} ${name}`, ...members(type)];
}

const lines: string[] = [];
const listed = new Set<string>();
const exported: ts.Symbol[] = [];
for (const [entry, file] of Object.entries(ENTRIES)) {
  const module = checker.getSymbolAtLocation(program.getSourceFile(`${root}packages/capseek/${file}`)!)!;
  const exports = checker.getExportsOfModule(module).sort((a, b) => a.name < b.name ? -1 : 1);
  const again = exports.filter(({ name }) => listed.has(name)).map(({ name }) => name);
  lines.push(`# ${entry}`, ...again.length > 0 ? [`also ${again.join(", ")}`] : []);
  lines.push(...exports.filter(({ name }) => !listed.has(name)).flatMap(describe), "");
  for (const { name } of exports) listed.add(name);
  exported.push(...exports.map(resolved));
}

// A type that is not exported is still promised, if the declaration of an export refers to it.
lines.push("# types that those mention");
const promised = new Set(exported);
for (const symbol of promised) {
  const visit = (node: ts.Node): void => {
    if (ts.isBlock(node) || (ts.isClassElement(node) && node.name && ts.isPrivateIdentifier(node.name))) return;
    const named = ts.isTypeReferenceNode(node)
      ? node.typeName
      : ts.isTypeQueryNode(node)
      ? node.exprName
      : ts.isExpressionWithTypeArguments(node)
      ? node.expression
      : undefined;
    const found = named && checker.getSymbolAtLocation(named);
    const target = found && resolved(found);
    if (target && isOurs(target) && !(target.flags & ts.SymbolFlags.TypeParameter) && !promised.has(target)) {
      promised.add(target);
      if (target.flags & (ts.SymbolFlags.Interface | ts.SymbolFlags.TypeAlias)) lines.push(...describe(target));
    }
    // Of a constant, only the type is promised.
    if (ts.isVariableDeclaration(node)) return node.type && visit(node.type);
    node.forEachChild(visit);
  };
  symbol.declarations?.forEach(visit);
}

lines.push("", "# command line");
const commands = new Command();
for (const name of [...COMMANDS.keys()].sort()) await (await COMMANDS.get(name)!.load()).define(commands);
for (const command of commands.commands) {
  lines.push(`${command.name()} ${command.usage()}`, ...command.options.map(({ flags }) => `  ${flags}`));
}

const listing = `${lines.join("\n")}\n`;
const path = `${root}docs/api.txt`;
if (Deno.args.includes("--write")) Deno.writeTextFileSync(path, listing);
const committed = Deno.readTextFileSync(path);
if (committed !== listing) {
  const before = committed.split("\n");
  for (const line of before) if (!lines.includes(line) && line) console.log(`- ${line}`);
  for (const line of lines) if (!before.includes(line)) console.log(`+ ${line}`);
  console.log("The API differs from docs/api.txt. If that breaks nobody, run: deno task api --write");
  Deno.exit(1);
}
console.log(`${listed.size} exports and ${commands.commands.length} commands match docs/api.txt`);
