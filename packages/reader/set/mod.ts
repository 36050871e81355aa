/**
 * Many files as one capture. Work on one file does not load this. A program that imports it can be bundled.
 *
 * @module
 */
import { provideSets } from "../open_capture.ts";
import { CaptureSet } from "./capture_set.ts";

provideSets(CaptureSet.open);
