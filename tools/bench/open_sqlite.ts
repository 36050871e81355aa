/** The floor of any command that uses an index: `open_sqlite.ts INDEX`. */
// @ts-types="@types/better-sqlite3"
import Sqlite from "better-sqlite3";

console.log(new Sqlite(Deno.args[0], { readonly: true }).prepare("SELECT json FROM state").pluck().get());
