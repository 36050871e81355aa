/** What the command line needs to save files while it lists them. */
export { FileFolder } from "@capseek/protocols/files";
