import { createHash } from "node:crypto";
import fs from "node:fs";
import module from "node:module";
import { fileURLToPath } from "node:url";
// The server does not use these, but "deno install" fetches only what is imported, and they must be on disk to be served.
import "preact";
import "preact/hooks";

/** A file of the page. */
export interface Asset {
  readonly type: string;
  readonly body: string;
}

const PAGE = new URL("../page/", import.meta.url);

/** A clone has TypeScript, whose types Deno strips as it is served. The npm package has it compiled. */
const SCRIPT = import.meta.url.endsWith(".ts") ? "ts" : "js";

const TYPES: Record<string, string> = {
  ts: "text/javascript",
  js: "text/javascript",
  css: "text/css",
  svg: "image/svg+xml",
};

const LIBRARIES = new Map([
  ["preact.js", () => import.meta.resolve("preact")],
  ["preact_hooks.js", () => import.meta.resolve("preact/hooks")],
]);

/** The page's own files, by their paths with slashes. */
function pageFiles(): string[] {
  return fs.readdirSync(fileURLToPath(PAGE), { recursive: true, encoding: "utf8" })
    .map((name) => name.replaceAll("\\", "/"));
}

/** One of the page's own files. The name is looked up in a listing, so it cannot lead anywhere else. */
export function assetNamed(name: string): Asset | undefined {
  const library = LIBRARIES.get(name)?.();
  const extension = name.split(".").at(-1)!;
  if (!library && !(Object.hasOwn(TYPES, extension) && pageFiles().includes(name))) return undefined;
  const text = fs.readFileSync(new URL(library ?? name, PAGE), "utf8");
  const { stripTypeScriptTypes } = module as unknown as { stripTypeScriptTypes(code: string): string };
  return { type: TYPES[extension]!, body: extension === "ts" ? stripTypeScriptTypes(text) : text };
}

/** The page, which has nothing from a capture in it, and the policy that lets it run only its own files. */
export function pageFor(token: string): { html: string; policy: string } {
  const base = `/${token}/page`;
  const imports = JSON.stringify({
    imports: { "preact": `${base}/preact.js`, "preact/hooks": `${base}/preact_hooks.js` },
  });
  const scripts = [
    ...pageFiles().filter((name) => new RegExp(`^[\\w/]+\\.${SCRIPT}$`).test(name)),
    ...LIBRARIES.keys(),
  ];
  const html = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>capseek</title>
<link rel="icon" href="${base}/icon.svg">
<link rel="stylesheet" href="${base}/style.css">
<script type="importmap">${imports}</script>
${scripts.map((name) => `<link rel="modulepreload" href="${base}/${name}">`).join("\n")}
<script type="module" src="${base}/main.${SCRIPT}"></script>
</head>
<body><noscript>The viewer needs JavaScript.</noscript></body>
</html>
`;
  const hash = createHash("sha256").update(imports).digest("base64");
  const policy = `default-src 'none'; script-src 'self' 'sha256-${hash}'; style-src 'self'; img-src 'self'; ` +
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
  return { html, policy };
}
