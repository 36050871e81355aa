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
  /** These two choose among AWS's own hosts, so an endpoint comes before them. */
  readonly fips: boolean;
  readonly dualStack: boolean;
}

/** A region becomes part of a host name, so it may be nothing but one label. */
export const REGION = /^[\w-]{1,63}$/;

/** Each of these has a program run or a service asked for the keys. They are grouped by their rank in botocore. */
const INDIRECT = {
  beforeCredentialsFile: ["role_arn", "web_identity_token_file", "sso_account_id", "sso_role_name"],
  beforeConfigFile: ["login_session", "credential_process"],
  last: ["sso_session", "sso_start_url"],
};

const isTrue = (value: string | undefined): boolean => value?.toLowerCase() === "true";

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
  const stated = env.AWS_REGION || env.AWS_DEFAULT_REGION || profile.region || "us-east-1";
  // A region such as "fips-us-gov-west-1" is the older way to ask for FIPS.
  const region = stated.replace(/fips-|-fips/, "");
  if (!REGION.test(region)) throw invalid(`Cannot use "${stated}" as an AWS region: expected a name like eu-west-1`);
  const fips = region !== stated || isTrue(env.AWS_USE_FIPS_ENDPOINT ?? profile.use_fips_endpoint);
  const dualStack = isTrue(profile["s3.use_dualstack_endpoint"]) ||
    isTrue(env.AWS_USE_DUALSTACK_ENDPOINT ?? profile.use_dualstack_endpoint);
  const endpoint = endpointOf(env, profile, config);
  const style = profile["s3.addressing_style"];
  const addressing = style === "path" || style === "virtual" ? style : undefined;
  const credentials = keysIn(env, "the environment", (key) => key.toUpperCase()) ??
    keysOfProfile(name, keys, configured);
  return { credentials, region, endpoint, addressing, fips, dualStack };
}

function endpointOf(env: Section, profile: Section, config: Map<string, Section>): string | undefined {
  if (isTrue(env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS ?? profile.ignore_configured_endpoint_urls)) return undefined;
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

/** The keys of the first source that botocore would use, given the profile's section of each file. */
function keysOfProfile(name: string, keys: Section = {}, configured: Section = {}): Credentials | undefined {
  const place = `the profile "${name}"`;
  const refuseAny = (settings: readonly string[]): void => {
    const indirect = settings.find((key) => keys[key] || configured[key]);
    if (!indirect) return;
    const remedy = "put its keys in the environment with `aws configure export-credentials --format env`";
    throw new CaptureError("UNSUPPORTED", `Cannot use the AWS profile "${name}": it has ${indirect}; ${remedy}`);
  };
  refuseAny(INDIRECT.beforeCredentialsFile);
  if (keys.aws_access_key_id) return keysIn(keys, place);
  refuseAny(INDIRECT.beforeConfigFile);
  if (configured.aws_access_key_id) return keysIn(configured, place);
  refuseAny(INDIRECT.last);
  // A secret without its key ID is an error, and no wish for unsigned requests.
  return keysIn({ ...configured, ...keys }, place);
}

/** The keys in one place. A token is valid only with the keys that it was issued with, so it must be there too. */
function keysIn(section: Section, place: string, spell = (key: string): string => key): Credentials | undefined {
  const token = section[spell("aws_security_token")] ? "aws_security_token" : "aws_session_token";
  const names = ["aws_access_key_id", "aws_secret_access_key", token].map(spell);
  const values = names.map((key) => section[key]?.trim() || undefined);
  const [accessKeyId, secretAccessKey, sessionToken] = values;
  if (!accessKeyId && !secretAccessKey) return undefined;
  const refusal = `Cannot use the AWS credentials in ${place}`;
  if (!accessKeyId || !secretAccessKey) throw invalid(`${refusal}: ${names[accessKeyId ? 1 : 0]} is missing`);
  // The runtime would quote such a value in its complaint about the header.
  const unfit = [0, 2].find((at) => /[^ -~]/.test(values[at] ?? ""));
  if (unfit !== undefined) throw invalid(`${refusal}: ${names[unfit]} has a character that no header may have`);
  return { accessKeyId, secretAccessKey, sessionToken };
}
