/**
 * Names the modules that are loaded on demand. A program that imports this can be bundled, and under Deno needs no
 * permission to read them. The command line does not, since that costs start-up time.
 *
 * @module
 */
import { namedImports } from "./on_demand.ts";

namedImports["http/http_source"] = () => import("./http/http_source.ts");
namedImports["archives/mod"] = () => import("./archives/mod.ts");
namedImports["archives/tar"] = () => import("./archives/tar.ts");
namedImports["archives/zip"] = () => import("./archives/zip.ts");
namedImports["s3/mod"] = () => import("./s3/mod.ts");
namedImports["compression/decompressing_source"] = () => import("./compression/decompressing_source.ts");
namedImports["compression/compressing_sink"] = () => import("./compression/compressing_sink.ts");
