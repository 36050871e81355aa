/**
 * The transforms that users ask for. An edit without any does not load this. A program that imports it can be bundled.
 *
 * @module
 */
import { buildTransforms } from "./build.ts";
import { provideTransforms } from "./transforms.ts";

provideTransforms(buildTransforms);
