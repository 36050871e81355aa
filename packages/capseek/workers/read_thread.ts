/** What a worker thread runs. */
import { serveReading } from "./serve_reading.ts";

await serveReading();
