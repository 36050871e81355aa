import { type ComponentChild, h, render } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { PacketDetails, Place, SearchState, Status } from "../protocol.ts";
import { ask, type Query, urlOf, useAnswer } from "./api.ts";
import { DownloadDialog } from "./download.ts";
import { Header } from "./header.ts";
import { LowerPane } from "./lower_pane.ts";
import { PacketList } from "./packet_list.ts";
import { placeholder } from "./parts.ts";
import { absenceOf, extentOf, resultLine } from "./results.ts";
import { SearchBar } from "./search_bar.ts";
import { DAY, timeText, zoneName } from "./text.ts";
import { Timeline } from "./timeline.ts";
import { useView } from "./view.ts";

/** A number above this that is no packet's is taken for seconds since 1970. */
const LEAST_EPOCH = 1e9;

function App(): ComponentChild {
  const again = (status?: Status): number => status?.state === "indexing" ? 100 : 500;
  const { data: status, error } = useAnswer<Status>(urlOf("status"), { again });
  if (status) return h(Viewer, { status, lost: error });
  return h("main", null, error ? placeholder("error", error) : placeholder("loading", "Opening…"));
}

/** `/` goes to the search, and the list's keys work wherever nothing else needs them. */
function onKey(event: KeyboardEvent): void {
  const target = event.target as Element;
  if (target.closest("input, dialog") || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "/") {
    event.preventDefault();
    (document.getElementById("search") as HTMLInputElement).select();
    document.getElementById("search")!.focus();
  } else if (/^(Arrow(Up|Down)|Page(Up|Down)|Home|End)$/.test(event.key) && !target.closest(".list, .lower")) {
    event.preventDefault();
    document.getElementById("packets")!.focus();
    document.getElementById("packets")!.dispatchEvent(new KeyboardEvent("keydown", { key: event.key }));
  }
}

function Viewer({ status, lost }: { status: Status; lost: string | undefined }): ComponentChild {
  const [view, go, returns] = useView();
  const [target, setTarget] = useState<{ position: number }>();
  const [jumpNote, setJumpNote] = useState<string>();
  const [downloading, setDownloading] = useState(false);
  const [actions, setActions] = useState(0);
  const indexed = status.state === "ready";
  const local = view.zone === "local";
  const { q, since, until } = view;
  const query: Query = { q, since, until, zone: q && zoneName(local) };
  const selects = indexed && (q ?? since) !== undefined;
  const searching = useAnswer<SearchState>(
    selects ? urlOf("search", { ...query, generation: status.generation }) : undefined,
    {
      version: `${status.version} ${actions}`,
      again: (search) => search?.state === "running" ? 80 : undefined,
    },
  );
  const search = searching.data;
  const searchError = lost ? undefined : searching.error ?? search?.error;
  const total = selects ? search?.count ?? 0 : status.packetCount;
  // The last packets are others whenever the capture grows.
  const listKey = JSON.stringify([query, status.generation, q?.includes("--last") && status.version]);
  const packet = useAnswer<PacketDetails>(view.packet && urlOf("packet", { number: view.packet }), {
    version: status.generation,
    keep: true,
  });

  // After a reload, Back or another selection, the chosen packet is brought into view if it is listed.
  const [sought, setSought] = useState<string>();
  useEffect(() => {
    setSought(view.packet);
    setJumpNote(undefined);
  }, [listKey, returns]);
  const soughtUrl = indexed && sought ? urlOf("locate", { ...query, number: sought }) : undefined;
  const { data: found, loading: seeking } = useAnswer<Place>(soughtUrl, {
    version: `${listKey} ${returns} ${total > 0}`,
    again: (place) => place?.pending && search?.state !== "cancelled" ? 200 : undefined,
  });
  useEffect(() => {
    if (!seeking && found?.position !== undefined && String(found.number) === sought) {
      setTarget({ position: found.position });
    }
  }, [found, seeking]);

  useEffect(() => {
    document.title = `${status.name} · capseek`;
    document.documentElement.dataset.theme = view.theme ?? "";
  }, [status.name, view.theme]);

  const jump = async (where: Query): Promise<void> => {
    const place = await ask<Place>(urlOf("locate", { ...query, zone: zoneName(local), ...where }))
      .catch((error: Error): Place => ({ note: error.message }));
    setJumpNote(place.note);
    if (place.position === undefined) return;
    setSought(undefined);
    setTarget({ position: place.position });
    go({ packet: String(place.number) }, "step");
    document.getElementById("packets")!.focus();
  };
  const onJump = (text: string): void => {
    const digits = /^#?[\d,_]+$/.test(text) ? text.replace(/\D/g, "") : "";
    const isNumber = digits !== "" && (Number(digits) < LEAST_EPOCH || Number(digits) <= status.packetCount);
    if (isNumber) return void jump({ number: digits });
    // A small decimal is Wireshark's time since the first packet. A time of day is on the day that is being looked at.
    const { earliestNs, latestNs } = status.totals!;
    const near = BigInt(latestNs ?? 0) - BigInt(earliestNs ?? 0) > DAY ? packet.data?.timeNs ?? since : undefined;
    const day = near && /^\d\d:\d\d/.test(text) ? `${timeText(near, local).split(" ")[0]} ` : "";
    jump({ time: /^\d{1,8}\.\d+$/.test(text) ? `+${text}s` : day + text });
  };
  const act = (action: string): void =>
    void ask(urlOf("search", { ...query, action })).catch(() => {}).then(() => setActions((count) => count + 1));
  const onChoose = (number: number): void => {
    setJumpNote(undefined);
    setSought(undefined);
    go({ packet: String(number) });
  };
  const failure = lost ?? status.error;
  const hasSecrets = status.totals?.hasSecrets === true;
  return [
    h(Header, { status, view, go, onDownload: indexed && !searchError ? () => setDownloading(true) : undefined }),
    h(
      "main",
      null,
      (failure || status.warnings.length > 0) && h(
        "div",
        { class: "notices", role: "group", tabIndex: 0, "aria-label": "Warnings" },
        failure && h("p", { class: "failure", role: "alert" }, failure),
        status.warnings.map((text) => h("p", { class: "warning" }, text)),
      ),
      h(SearchBar, {
        ...{ search: q ?? "", searchError, jumpNote, onJump, disabled: !indexed },
        onSearch: (text) => go({ q: text || undefined }, "step"),
      }),
      h(Timeline, {
        status,
        view,
        go,
        chosenNs: packet.data?.timeNs,
        onPick: (ns) => jump({ time: `${timeText(ns, false)}Z` }),
      }),
      selects && (!search || (searchError && total === 0))
        ? h("div", { class: "results" })
        : resultLine(status, search, act),
      h(PacketList, {
        ...{ query: indexed ? query : {}, listKey, total, local, target, onChoose },
        firstRows: searching.loading ? undefined : search?.firstRows,
        chosen: view.packet === undefined ? undefined : Number(view.packet),
        absence: absenceOf(status, !selects ? undefined : searchError ? "failed" : search ?? "waiting"),
      }),
      h(LowerPane, { status, view, go, query, packet }),
    ),
    downloading &&
    h(DownloadDialog, {
      query,
      hasSecrets,
      isDamaged: status.error !== undefined,
      extent: extentOf(status, search),
      onClose: () => setDownloading(false),
    }),
  ];
}

addEventListener("keydown", onKey);
render(h(App, null), document.body);
