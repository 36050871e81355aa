// Run by .ci/packaging as `installed_guide.mjs FOLDER CAPSEEK… -- RUNTIME…`, to follow the guide with an installed copy.
import assert from "node:assert/strict";
import fs from "node:fs";
import process from "node:process";
import { replay } from "./transcript.mjs";

const [folder, ...words] = process.argv.slice(2);
const between = words.indexOf("--");
const guide = fs.readFileSync(new URL("../../docs/guide.md", import.meta.url), "utf8");
assert.equal(replay(guide, { folder, capseek: words.slice(0, between), script: words.slice(between + 1) }), guide);
