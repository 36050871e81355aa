import { join } from "node:path";
import process from "node:process";
import { CaptureError, invalid } from "@capseek/codec";
import { readSharedFile, type Section, sectionNamed } from "./shared_file.ts";

/** What signs a request. */
export interface Credentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken: string | undefined;
}

/** How buckets are reached. */
export interface Settings {
  /** Without any, requests go unsigned, which a public bucket accepts. */
  readonly credentials: Credentials | undefined;
  readonly region: string;
  /** `undefined` for AWS itself. */
  readonly endpoint: string | undefined;
  readonly addressing: "path" | "virtual" | undefined;
}

/** A region becomes part of a host name, so it may be nothing but one label. */
export const REGION = /^[\w-]{1,63}$/;

/** Each of these has a program run or a service asked for the keys. */
const INDIRECT = ["role_arn", "credential_process", "sso_session", "sso_start_url", "web_identity_token_file"];

/** The settings in the `AWS_*` variables and the shared files. No service is ever asked for them. */
export function readSettings(env: Section = process.env): Settings {
  const name = env.AWS_PROFILE || env.AWS_DEFAULT_PROFILE || "default";
  const home = env.HOME || env.USERPROFILE;
  const expanded = (path: string): string =>
    path.replace(/\$(?:(\w+)|\{(\w+)\})/g, (whole, bare?: string, braced?: string) => env[bare ?? braced!] ?? whole)
      .replace(/^~(?=[\\/])/, () => home ?? "~");
  const fileOf = (given: string | undefined, usual: string): string | undefined =>
    given ? expanded(given) : home && join(home, ".aws", usual);
  const config = readSharedFile(fileOf(env.AWS_CONFIG_FILE, "config"));
  const configured = sectionNamed(config, "profile", name);
  const keys = readSharedFile(fileOf(env.AWS_SHARED_CREDENTIALS_FILE, "credentials")).get(name);
  if (name !== "default" && !configured && !keys) {
    throw invalid(`Cannot use the AWS profile "${name}": neither the credentials file nor the config file has it`);
  }
  const profile = { ...configured, ...keys };
  const region = env.AWS_REGION || env.AWS_DEFAULT_REGION || profile.region || "us-east-1";
  if (!REGION.test(region)) throw invalid(`Cannot use "${region}" as an AWS region: expected a name like eu-west-1`);
  const endpoint = endpointOf(env, profile, config);
  const style = profile["s3.addressing_style"];
  const addressing = style === "path" || style === "virtual" ? style : undefined;
  return { credentials: credentialsOf(env, profile, name), region, endpoint, addressing };
}

function endpointOf(env: Section, profile: Section, config: Map<string, Section>): string | undefined {
  const ignores = env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS ?? profile.ignore_configured_endpoint_urls;
  if (ignores?.toLowerCase() === "true") return undefined;
  let endpoint = env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL;
  if (!endpoint && profile.services !== undefined) {
    const services = sectionNamed(config, "services", profile.services);
    if (!services) throw invalid("Cannot use the AWS profile: the config file lacks the [services] section it names");
    endpoint = services["s3.endpoint_url"];
  }
  endpoint ||= profile.endpoint_url;
  // botocore passes over these, but whoever wrote one does not mean requests to go to AWS.
  const misplaced = Object.keys(profile).some((key) => /^(s3\.endpoint_url$|endpoint_url\.)/i.test(key));
  if (!endpoint && (misplaced || Object.values(profile).some((value) => /\nendpoint_url\b/i.test(value!)))) {
    throw invalid("Cannot use the AWS profile: its endpoint_url is indented under another setting");
  }
  if (endpoint && !(/^https?:\/\/[^@?#\s]+$/i.test(endpoint) && URL.canParse(endpoint))) {
    throw invalid("Cannot use the S3 endpoint: expected http(s)://HOST[:PORT], without credentials, query or comment");
  }
  return endpoint || undefined;
}

function credentialsOf(env: Section, profile: Section, name: string): Credentials | undefined {
  const inEnvironment = env.AWS_ACCESS_KEY_ID || env.AWS_SECRET_ACCESS_KEY;
  const indirect = !inEnvironment && INDIRECT.find((key) => profile[key]);
  if (indirect) {
    const remedy = "put its keys in the environment with `aws configure export-credentials --format env`";
    throw new CaptureError("UNSUPPORTED", `Cannot use the AWS profile "${name}": it has ${indirect}; ${remedy}`);
  }
  const names = ["aws_access_key_id", "aws_secret_access_key", "aws_session_token"]
    .map((key) => inEnvironment ? key.toUpperCase() : key);
  const values = names.map((key) => (inEnvironment ? env : profile)[key]?.trim() || undefined);
  const [accessKeyId, secretAccessKey, sessionToken] = values;
  if (!accessKeyId && !secretAccessKey) return undefined;
  const refusal = `Cannot use the AWS credentials in ${inEnvironment ? "the environment" : `the profile "${name}"`}`;
  if (!accessKeyId || !secretAccessKey) throw invalid(`${refusal}: ${names[accessKeyId ? 1 : 0]} is missing`);
  // The runtime would quote such a value in its complaint about the header.
  const unfit = [0, 2].find((at) => /[^ -~]/.test(values[at] ?? ""));
  if (unfit !== undefined) throw invalid(`${refusal}: ${names[unfit]} has a character that no header may have`);
  return { accessKeyId, secretAccessKey, sessionToken };
}
