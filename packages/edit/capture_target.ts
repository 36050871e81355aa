import { CaptureError, invalid, messageOf } from "@capseek/codec";

/** What was captured from, as Siemens' csharg records it in a section's first comment. */
export interface CaptureTarget {
  /** The container or pod that was captured from. */
  readonly containerName: string;
  /** Its kind, such as "docker". */
  readonly containerType: string;
  /** The host that it ran on. */
  readonly nodeName: string;
  /** The ID of its Kubernetes cluster. */
  readonly clusterUid?: string;
  /** The tcpdump expression that was applied. */
  readonly captureFilter?: string;
  /** Whether promiscuous mode was left off. */
  readonly noPromiscuousMode?: boolean;
}

const MARKER = "---\n# capture target information\n";
const MARKER_LINES = /(?<=^|\n)---\r?\n# capture target information(?:\r?\n|$)/;

/** The document runs for as long as lines are keys or belong to one, so that plain text after it is not taken along. */
const DOCUMENT_LINES = /^(?:[a-z][a-z\d-]*:(?:[ \t][^\n]*)?\r?(?:\n|$)|(?:\r?\n)*[ \t][^\n]*(?:\n|$)|#[^\n]*(?:\n|$))*/;

/** The text before the first capture-target document, its YAML, and the text after it. */
function split(comment: string): [before: string, yaml: string, after: string] | undefined {
  const marker = MARKER_LINES.exec(comment);
  if (!marker) return undefined;
  const rest = comment.slice(marker.index + marker[0].length);
  const yaml = DOCUMENT_LINES.exec(rest)![0];
  return [comment.slice(0, marker.index), yaml, rest.slice(yaml.length)];
}

/** The document for a target, marker included. */
export async function targetDocument(target: Partial<CaptureTarget>): Promise<string> {
  const { containerName = "", containerType = "", nodeName = "", clusterUid, captureFilter } = target;
  if (
    [containerName, containerType, nodeName, clusterUid ?? "", captureFilter ?? ""].some((it) => typeof it !== "string")
  ) {
    throw invalid("Cannot write the capture target: its names and its filter must be strings");
  }
  const { stringify } = await import("yaml");
  const fields = {
    "container-name": containerName,
    "container-type": containerType,
    "node-name": nodeName,
    "cluster": clusterUid ? { uid: clusterUid } : undefined,
    "capture-filter": captureFilter || undefined,
    "no-promiscuous-mode": target.noPromiscuousMode ? true : undefined,
  };
  // Quoted for YAML 1.1 as well, where a bare "no" is false; and each value on one line, whatever it holds.
  return MARKER + stringify(fields, { compat: "yaml-1.1", lineWidth: 0, blockQuote: false, doubleQuotedAsJSON: true });
}

/** A comment with `document` in place of any earlier capture-target document, or else at its end. */
export function withTargetDocument(comment: string, document: string): string {
  const parts = split(comment);
  if (!parts) return comment + (comment === "" || comment.endsWith("\n") ? "" : "\n") + document;
  let after = parts[2];
  for (let again; (again = split(after));) after = again[0] + again[2];
  return parts[0] + document + after;
}

/**
 * The capture target in a section's first comment; `undefined` if it has none.
 *
 * @example Usage
 * ```ts
 * import { annotate, open, readCaptureTarget } from "capseek";
 *
 * await annotate("huge.pcapng", "targeted.pcapng", { target: { nodeName: "edge1" } });
 * await using capture = await open("targeted.pcapng");
 * console.log((await readCaptureTarget((await capture.nextSection())!))?.nodeName); // "edge1"
 * ```
 */
export async function readCaptureTarget(
  section: { readonly comments: readonly string[] },
): Promise<CaptureTarget | undefined> {
  const yaml = split(section.comments[0] ?? "")?.[1];
  if (yaml === undefined) return undefined;
  const { parse } = await import("yaml");
  let fields: Record<string, unknown>;
  try {
    // Every value as text: a node named 007 is not the number 7.
    fields = parse(yaml, { schema: "failsafe", logLevel: "error" }) ?? {};
  } catch (cause) {
    throw new CaptureError("MALFORMED", `Cannot read the capture target: ${messageOf(cause).split("\n")[0]}`, {
      cause,
    });
  }
  const text = (value: unknown): string => typeof value === "string" ? value : "";
  const clusterUid = text((fields.cluster as { uid?: unknown } | undefined)?.uid);
  const captureFilter = text(fields["capture-filter"]);
  return {
    containerName: text(fields["container-name"]),
    containerType: text(fields["container-type"]),
    nodeName: text(fields["node-name"]),
    ...clusterUid ? { clusterUid } : {},
    ...captureFilter ? { captureFilter } : {},
    .../^(true|yes|on)$/i.test(text(fields["no-promiscuous-mode"])) ? { noPromiscuousMode: true } : {},
  };
}
