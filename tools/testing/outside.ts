/** Packages that only tests need. They are listed in tools/outside/, so that no user downloads them. */
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";

/** Several checkouts can share one installation: CAPSEEK_TEST_PACKAGES names the folder that holds its node_modules. */
const folders = [fileURLToPath(new URL("../outside", import.meta.url)), Deno.env.get("CAPSEEK_TEST_PACKAGES")];

const folderWith = (name) => folders.find((folder) => folder && existsSync(`${folder}/node_modules/${name}`));

/** Whether a package is installed, for `needs(installed(name))`. */
export const installed = (name) => folderWith(name) !== undefined;

/** Loads a package, or with `file`, one of its files. */
export function outside(name, file) {
  if (!installed(name)) throw new Error(`Cannot load ${name}: run "npm ci" in tools/outside`);
  return createRequire(`${folderWith(name)}/package.json`)(file ? `${name}/${file}` : name);
}
