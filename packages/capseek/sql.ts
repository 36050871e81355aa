/** What the command `sql` needs, without the rest of the library. */
export { columnNames, sql, type SqlValue } from "@capseek/sql";
