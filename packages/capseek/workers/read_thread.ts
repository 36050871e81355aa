/** What a worker thread runs. */
import { serve } from "@capseek/parallel";
import { taskHandlersWith } from "@capseek/reader/threads";
import { EXTENSIONS } from "../extensions.ts";

await serve(taskHandlersWith(EXTENSIONS));
