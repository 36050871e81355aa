import { CaptureError, invalid } from "@capseek/codec";
import type { Settings } from "./settings.ts";

/** An `s3://` address in two parts. The key is meant literally, as the AWS command line means it. */
export interface Address {
  readonly bucket: string;
  readonly key: string;
}

/** Splits `s3://bucket/key`. */
export function parseAddress(text: string): Address {
  const [, bucket = "", key = ""] = /^s3:\/\/([^/]*)\/?(.*)$/is.exec(text) ?? [];
  if (/^[a-z\d][\w.:-]*$/i.test(bucket)) return { bucket, key };
  // What stands in the place of the bucket may be a key and its secret, so it is not repeated.
  throw invalid("Cannot open the s3:// address: expected s3://BUCKET/KEY or s3://BUCKET/PREFIX/, without credentials");
}

/** Percent-encodes all but the characters that a signature leaves alone. */
function encode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** AWS's certificates cover one label before its own name, so a bucket with a dot has to go in the path. */
const HOST_LABEL = /^[a-z\d][a-z\d-]{1,61}[a-z\d]$/;

/** AWS's partitions outside amazonaws.com: how the names of their regions begin, and their domains. */
const DOMAINS = Object.entries({
  "cn-": "amazonaws.com.cn",
  "eusc-": "amazonaws.eu",
  "eu-isoe-": "cloud.adc-e.uk",
  "us-iso-": "c2s.ic.gov",
  "us-isob-": "sc2s.sgov.gov",
  "us-isof-": "csp.hci.ic.gov",
});

function awsEndpoint({ region, fips, dualStack }: Omit<Settings, "credentials">): string {
  if (fips && region.startsWith("cn-")) throw invalid(`Cannot use FIPS in ${region}: S3 has no FIPS endpoint in China`);
  const domain = DOMAINS.find(([start]) => region.startsWith(start))?.[1] ?? "amazonaws.com";
  return `https://${fips ? "s3-fips" : "s3"}${dualStack ? ".dualstack" : ""}.${region}.${domain}`;
}

/** Where a request goes. AWS has the bucket in the host name, and any other endpoint in the path, unless told otherwise. */
export function requestUrl(
  { bucket, key }: Address,
  settings: Omit<Settings, "credentials">,
  query: Readonly<Record<string, string>> = {},
): URL {
  const parts = key.split("/");
  if (parts.some((part) => part === "." || part === "..")) {
    const problem = 'a key with "." or ".." between slashes cannot be put in a URL; copy the object to another key';
    throw new CaptureError("UNSUPPORTED", `Cannot fetch s3://${bucket}/${key}: ${problem}`);
  }
  const { endpoint, addressing } = settings;
  const url = new URL(endpoint ?? awsEndpoint(settings));
  const isNumeric = /^[\d.]+$|^\[/.test(url.hostname);
  const inHost = (addressing ?? (endpoint ? "path" : "virtual")) === "virtual" && HOST_LABEL.test(bucket) && !isNumeric;
  const base = `${url.protocol}//${inHost ? `${bucket}.` : ""}${url.host}${url.pathname.replace(/\/$/, "")}`;
  const search = Object.entries(query).map(([name, value]) => `${name}=${encode(value)}`).join("&");
  return new URL(
    `${base}${inHost ? "" : `/${encode(bucket)}`}/${parts.map(encode).join("/")}${search && "?"}${search}`,
  );
}
