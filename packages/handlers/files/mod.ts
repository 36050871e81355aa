/**
 * Turns folders, globs and lists into files. Work on one file does not load this.
 *
 * @module
 */
export {
  CATALOGUE_FOLDER,
  folderStamp,
  isLink,
  type ListedFile,
  listFiles,
  type Listing,
  type LocalFile,
  localFileAt,
  NOT_LOOKED_INTO,
  sortedByName,
  spellingOf,
} from "./list_files.ts";
