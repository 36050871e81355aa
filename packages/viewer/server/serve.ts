import { randomBytes } from "node:crypto";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { CaptureError, InvalidSelection, messageOf } from "@capseek/codec";
import { visible } from "@capseek/codec/text";
import { errnoOf, EventLoopYielder, sleep } from "@capseek/handlers";
import { assetNamed, pageFor } from "./assets.ts";
import { download, DOWNLOADS } from "./downloads.ts";
import { isLoopback, refusalOf } from "./guard.ts";
import { Routes } from "./routes.ts";
import { Session } from "./session.ts";
import type { Setup } from "./setup.ts";

/** Inputs that fail within this time fail the command. A folder may take long to open, and fails in the page. */
const OPENING_MS = 300;

/** A pasted alert is part of a request's address, and may have a payload in it. */
const HEADER_BYTES = 512 * 1024;

const HEADERS = {
  "cache-control": "no-store",
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

/** Starts the viewer, and gives the address of its page. */
export async function serve(setup: Setup): Promise<{ url: string; close(): Promise<void> }> {
  const { host, port } = setup;
  if (!isLoopback(host)) {
    throw new InvalidSelection(
      `Cannot listen on ${host}: the viewer serves only on loopback; from elsewhere, use ssh -L`,
    );
  }
  EventLoopYielder.isServing = true;
  const token = randomBytes(24).toString("hex");
  const page = pageFor(token);
  const session = new Session(setup);
  const routes = new Routes(session, setup);

  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    const { pathname, searchParams: query } = new URL(`http://localhost${request.url}`);
    const [, first = "", folder, ...rest] = pathname.split("/"), name = rest.join("/");
    const refusal = refusalOf(request, { given: pathname === "/" ? query.get("token") ?? "" : first, real: token });
    if (refusal) return send(response, refusal[0], "text/plain", `${refusal[1]}.\n`);
    if (pathname === "/") return send(response, 200, "text/html", page.html);
    const asset = folder === "page" ? assetNamed(name) : undefined;
    if (asset) return send(response, 200, asset.type, asset.body);
    const gone = new AbortController();
    response.on("close", () => gone.abort());
    if (folder === "api" && DOWNLOADS.has(name)) {
      return await download(name, { query, response, signal: gone.signal }, { session, setup });
    }
    if (folder !== "api" || !routes.has(name)) return send(response, 404, "text/plain", "There is no such page.\n");
    send(response, 200, "application/json", JSON.stringify(await routes.answer(name, query, gone.signal)));
  };
  const server = createServer({ maxHeaderSize: HEADER_BYTES }, (request, response) => {
    for (const [name, value] of Object.entries({ ...HEADERS, "content-security-policy": page.policy })) {
      response.setHeader(name, value);
    }
    answer(request, response).catch((error) => {
      // A download that breaks off must not look whole, so its connection is cut.
      if (response.headersSent) response.destroy();
      else send(response, error instanceof CaptureError ? 400 : 500, "text/plain", visible(messageOf(error)));
    });
  });
  const close = async (): Promise<void> => {
    server.close();
    server.closeAllConnections();
    await routes.close();
    await session.close();
  };
  try {
    await Promise.race([session.opened, sleep(OPENING_MS)]);
    await new Promise<void>((resolve, reject) => {
      server.once("error", (cause) => {
        const reason = errnoOf(cause) === "EADDRINUSE" ? "the port is in use" : messageOf(cause);
        reject(new CaptureError("IO", `Cannot listen on ${host}:${port}: ${reason}`, { cause }));
      });
      server.listen(port, /^localhost$/i.test(host) ? "127.0.0.1" : host.replace(/[[\]]/g, ""), resolve);
    });
  } catch (error) {
    await close();
    throw error;
  }
  return { url: `http://${host}:${(server.address() as AddressInfo).port}/?token=${token}`, close };
}

function send(response: ServerResponse, status: number, type: string, body: string): void {
  response.writeHead(status, { "content-type": `${type}; charset=utf-8` }).end(body);
}
