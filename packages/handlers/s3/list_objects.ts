import { Buffer } from "node:buffer";
import { CaptureError } from "@capseek/codec";
import type { RemoteOptions } from "../http/http_source.ts";
import type { Identity } from "../source/identity.ts";
import { overlapping } from "./overlapping.ts";
import { SignedRequester } from "./signed_requester.ts";
import { textOf } from "./xml.ts";

/** An object as it was when it was listed. */
export interface ListedObject extends Identity {
  /** Its key without the prefix that was listed. */
  readonly name: string;
}

/** How a prefix is listed. */
export interface ListOptions extends RemoteOptions {
  /** Names in rising order. One page needs the one before, but the ranges between these are listed side by side. */
  readonly cuts?: readonly string[];
  /** Only these are listed. They are in rising order. */
  readonly ranges?: readonly KeyRange[];
}

const OWN_FOLDER = /^(.*?\/)??\.capseek\//s;

/** Orders keys as S3 does, by their bytes in UTF-8. JavaScript's own order differs only from the surrogates up. */
export function compareKeys(a: string, b: string): number {
  if (/[\ud800-\uffff]/.test(a)) return Buffer.compare(Buffer.from(a), Buffer.from(b));
  return a < b ? -1 : a > b ? 1 : 0;
}

/** All objects under a prefix in the order of their keys, but for those in a `.capseek/` and the markers of folders. */
export async function listObjects(prefix: string, options: ListOptions = {}): Promise<ListedObject[]> {
  const { cuts = [], ranges = [undefined, ...cuts].map((after, at) => ({ after, last: cuts[at] })) } = options;
  const list = (range: KeyRange, signal: AbortSignal): Promise<ListedObject[]> =>
    listRange(new SignedRequester(prefix, { ...options, signal }), range);
  return (await overlapping(ranges, list, options)).flat();
}

/** The names beyond `after`, up to and with `last`. */
interface KeyRange {
  readonly after: string | undefined;
  readonly last: string | undefined;
}

async function listRange(requester: SignedRequester, { after, last }: KeyRange): Promise<ListedObject[]> {
  const prefix = requester.address.key;
  const refusal = (problem: string): Error => new CaptureError("IO", `Cannot list ${requester.name}: ${problem}`);
  const objects: ListedObject[] = [];
  const keep = (object: ListedObject): void => {
    if (!OWN_FOLDER.test(object.name) && !(object.size === 0 && /(^|\/)$/.test(object.name))) objects.push(object);
  };
  let previous = after;
  let from: Record<string, string> = after === undefined ? {} : { "start-after": prefix + after };
  for (;;) {
    const query = { "list-type": "2", "encoding-type": "url", prefix, ...from };
    const xml = new TextDecoder().decode(await requester.exchange({ key: "", query }));
    if (!/<\/ListBucketResult>\s*$/.test(xml)) throw refusal("the answer is no listing of S3's");
    const isEncoded = textOf(xml, "EncodingType") === "url";
    for (const item of xml.split("<Contents>").slice(1)) {
      const object = objectIn(item, prefix, isEncoded);
      if (!object) throw refusal("the answer has an object without a proper key, size or ETag");
      // Going on from a key would miss objects on a server that has another order.
      if (previous !== undefined && compareKeys(previous, object.name) >= 0) {
        throw refusal("the server does not list keys in order");
      }
      if (last !== undefined && compareKeys(object.name, last) > 0) return objects;
      previous = object.name;
      keep(object);
    }
    if (textOf(xml, "IsTruncated") !== "true" || (last !== undefined && previous === last)) return objects;
    const [token, own] = [textOf(xml, "NextContinuationToken"), OWN_FOLDER.exec(previous ?? "")?.[0]];
    if (!token || token === from["continuation-token"]) {
      throw refusal("the server does not say how the listing goes on");
    }
    // There may be an index for each capture, and those are jumped over.
    const beyond = own && `${prefix}${own}\u{10ffff}`;
    from = beyond && beyond !== from["start-after"] ? { "start-after": beyond } : { "continuation-token": token };
  }
}

function objectIn(xml: string, prefix: string, isEncoded: boolean): ListedObject | undefined {
  const [size, tag] = [Number(textOf(xml, "Size")), textOf(xml, "ETag")];
  let key = textOf(xml, "Key");
  try {
    // AWS encodes a space as a plus sign.
    if (isEncoded && key) key = decodeURIComponent(key.replaceAll("+", " "));
  } catch {
    return undefined;
  }
  if (!key?.startsWith(prefix) || !Number.isSafeInteger(size) || (!tag && size > 0)) return undefined;
  const modified = Date.parse(textOf(xml, "LastModified") ?? "") || undefined;
  // A slice of a string keeps all of it alive, and the page is many times what is needed of it.
  const [name, stamp] = JSON.parse(JSON.stringify([key.slice(prefix.length), `etag:"${tag?.replaceAll('"', "")}"`]));
  return { name, size, stamp, file: "", modified };
}
