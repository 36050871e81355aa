/**
 * Following many files as one capture. Other work does not load this. A program that imports it can be bundled.
 *
 * @module
 */
import { provideFollowing } from "../follow.ts";
import { followMany } from "./follow_many.ts";

provideFollowing(followMany);
