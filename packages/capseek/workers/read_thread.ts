/** What a worker thread runs. */
import { serve } from "@capseek/parallel";
import { worksWith } from "@capseek/reader/threads";
import { EXTENSIONS } from "../extensions.ts";

await serve(worksWith(EXTENSIONS));
