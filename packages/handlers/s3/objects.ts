import { createHash } from "node:crypto";
import { invalid } from "@capseek/codec";
import { openThrough, type RemoteOptions } from "../http/http_source.ts";
import type { Identity } from "../source/identity.ts";
import type { Source } from "../source/source.ts";
import { SignedRequester } from "./signed_requester.ts";

/** The slowest upload that is waited for, in bytes a millisecond. The server is silent until it has everything. */
const SLOWEST_UPLOAD = 100;

/** Opens one version of an object for reading through signed Range requests. */
export async function openObject(address: string, options: RemoteOptions): Promise<Source> {
  const requester = new SignedRequester(address, options);
  if (requester.address.key === "") throw invalid(`Cannot open ${address} as one capture: it is a whole bucket`);
  return await openThrough(requester, requester.url, options);
}

/** What an object is now. Unlike HEAD, a GET is told why it fails. */
export async function identityAt(address: string, options: RemoteOptions): Promise<Identity> {
  const source = await openObject(address, options);
  try {
    return await source.identity();
  } finally {
    await source.close();
  }
}

/** All of a small object. */
export function getObject(address: string, options: RemoteOptions): Promise<Uint8Array> {
  return new SignedRequester(address, options).exchange({});
}

/** Stores an object, which appears whole or not at all. */
export async function putObject(address: string, body: Uint8Array, options: RemoteOptions): Promise<void> {
  const timeoutMs = (options.http?.timeoutMs ?? 30_000) + body.length / SLOWEST_UPLOAD;
  const headers = { "content-md5": createHash("md5").update(body).digest("base64") };
  await new SignedRequester(address, { ...options, http: { ...options.http, timeoutMs } })
    .exchange({ method: "PUT", headers, body });
}

/** Deletes an object, if it is there. */
export async function deleteObject(address: string, options: RemoteOptions): Promise<void> {
  await new SignedRequester(address, options).exchange({ method: "DELETE" });
}

/** The prefixes that an object or a prefix lies under, nearest first. A prefix is its own first. */
export function prefixesOver(address: string): string[] {
  return [...address.matchAll(/\//g)].slice(2).map(({ index }) => address.slice(0, index + 1)).reverse();
}

/** Where a prefix keeps the index of one version of an object under it. Two versions never share a name. */
export function indexAddress(prefix: string, address: string, { size, stamp }: Identity): string {
  const name = createHash("sha256").update(`${size} ${stamp} ${address.slice(prefix.length)}`).digest("hex");
  return `${prefix}.capseek/indexes/${name.slice(0, 32)}.capseek`;
}
