import { type ComponentChild, h, render } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import type { Place, Status, TableRow } from "../protocol.ts";
import { ask, type Query, urlOf, useAnswer } from "./api.ts";
import { DownloadDialog } from "./download.ts";
import { Header } from "./header.ts";
import { focusContent, onKey } from "./keys.ts";
import { choosing, useChosenPacket } from "./packets/chosen_packet.ts";
import { LowerPane } from "./packets/lower_pane.ts";
import { PacketList } from "./packets/packet_list.ts";
import { placeholder } from "./parts.ts";
import { absenceOf, extentOf, resultLine } from "./search/results.ts";
import { SearchBar } from "./search/search_bar.ts";
import { useSearch } from "./search/use_search.ts";
import { StreamView } from "./stream/stream.ts";
import { SelectionTable } from "./tables/table.ts";
import { showing, tabOf, Tabs } from "./tabs.ts";
import { DAY, timeText, zoneName } from "./text.ts";
import { Timeline } from "./timeline/timeline.ts";
import { useView, type View } from "./view.ts";

/** A number above this that is no packet's is taken for seconds since 1970. */
const LEAST_EPOCH = 1e9;

/** A conversation is listed whole, so the timeline shows the whole capture. */
const NO_WINDOW: View = { since: undefined, until: undefined };

function App(): ComponentChild {
  const again = (status?: Status): number => status?.state === "indexing" ? 100 : 500;
  const { data: status, error } = useAnswer<Status>(urlOf("status"), { again });
  if (status) return h(Viewer, { status, lost: error });
  return h("main", null, error ? placeholder("error", error) : placeholder("loading", "Opening…"));
}

function Viewer({ status, lost }: { status: Status; lost: string | undefined }): ComponentChild {
  const [view, go, returns] = useView();
  const [target, setTarget] = useState<{ position: number }>();
  const [jumpNote, setJumpNote] = useState<string>();
  const [downloading, setDownloading] = useState(false);
  const tab = tabOf(view, status);
  const indexed = status.state === "ready";
  const local = view.zone === "local";
  const { q, since, until } = view;
  const query: Query = { q, since, until, zone: q && zoneName(local) };
  const selects = indexed && (q ?? since) !== undefined;
  const searching = useSearch(selects ? query : undefined, status);
  const search = searching.data;
  const searchError = lost ? undefined : searching.error ?? search?.error;
  const total = selects ? search?.count ?? 0 : status.packetCount;
  const listKey = JSON.stringify([query, status.generation, search?.packetCount]);
  /** The list whose search has once come to its end. It runs again whenever the capture grows. */
  const [searchedFor, setSearchedFor] = useState<string>();
  useEffect(() => void (search?.state === "done" && setSearchedFor(listKey)), [search, listKey]);
  const deep = search?.deep ? 1 : undefined;
  const packet = useChosenPacket(view, go, status, deep);

  // After a reload, Back, another selection or the loss of a file, the chosen packet is brought into view if it is listed.
  const [sought, setSought] = useState<string>();
  useEffect(() => {
    setSought(view.packet);
    setJumpNote(undefined);
  }, [listKey, returns, packet.moves]);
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

  // The control that led on may be gone, so the keys go to what it led to.
  const [leads, setLeads] = useState(0);
  useLayoutEffect(() => {
    if (leads > 0 && !focusContent()) (document.activeElement as HTMLElement | null)?.blur();
  }, [leads]);
  const leadTo = (change: View): void => {
    go(change, "step");
    setLeads((count) => count + 1);
  };

  const jump = async (where: Query): Promise<void> => {
    const place = await ask<Place>(urlOf("locate", { ...query, zone: zoneName(local), ...where }))
      .catch((error: Error): Place => ({ note: error.message }));
    setJumpNote(place.note);
    if (place.position === undefined) return;
    setSought(undefined);
    setTarget({ position: place.position });
    leadTo({ ...showing("packets"), ...choosing(place.number) });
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
  const onChoose = (number: number): void => {
    setJumpNote(undefined);
    setSought(undefined);
    if (String(number) !== view.packet) go(choosing(number));
  };
  const onRow = ({ search: q }: TableRow): void =>
    leadTo({ q, ...showing("packets"), ...choosing(undefined), ...q.startsWith("--whole ") && NO_WINDOW });
  const absence = absenceOf(status, !selects ? undefined : searchError ? "failed" : search ?? "waiting");
  // With no packet chosen, the stream is that of the first one listed.
  const first = selects ? search?.firstRows?.[0]?.number : total > 0 ? 1 : undefined;
  useLayoutEffect(() => {
    if (tab === "stream" && view.packet === undefined && first !== undefined) go({ packet: String(first) });
  }, [tab, view.packet, first]);
  const otherPanel = (): ComponentChild => {
    if (!indexed) return placeholder("empty", "This needs the index");
    if (tab === "stream") {
      if (view.packet === undefined) return absence;
      if (!packet.data || (selects && !search && !searchError)) {
        return packet.error ? placeholder("error", packet.error) : placeholder("loading", "Reading the packet…");
      }
      const onPacket = (number: number): void => {
        leadTo({ ...showing("packets"), ...choosing(number), q: packet.data!.conversation, ...NO_WINDOW });
        setSought(String(number));
      };
      return h(StreamView, {
        packet: { number: view.packet, identity: view.identity, deep },
        status,
        view,
        go,
        onPacket,
      });
    }
    // A table is made from the search's matches, so it waits for them all.
    if (selects && (search?.count === 0 || !search || searchError)) return absence;
    if (search?.state === "cancelled") return placeholder("empty", "This needs the whole search, which was cancelled");
    if (search?.state === "running" && searchedFor !== listKey) return placeholder("loading", "Searching…");
    const kind = status.tables.find(({ route }) => route === tab)!;
    return h(SelectionTable, { key: tab + listKey, kind, query, status, view, go, onChoose: onRow });
  };
  const failure = lost ?? status.error;
  // What the stream's tab shows is one conversation, whatever the search.
  const conversation = tab === "stream" ? packet.data?.conversation : undefined;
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
        ...{ search: q ?? "", meaning: search?.meaning, searchError, jumpNote, onJump, disabled: !indexed },
        onSearch: (text) =>
          go({ q: text || undefined, row: undefined, ...text && text !== q && choosing(undefined) }, "step"),
      }),
      h(Timeline, {
        status,
        view,
        go,
        search: q !== undefined && search ? { query, count: search.count } : undefined,
        chosenNs: packet.data?.timeNs,
        onPick: (ns) => jump({ time: `${timeText(ns, false)}Z` }),
      }),
      h(
        "div",
        { class: "results" },
        h(Tabs, { status, view, go }),
        !(selects && (!search || (searchError && total === 0))) && resultLine(status, search, searching.act),
      ),
      search !== undefined && search.count > 0 && search.warnings.length > 0 && h(
        "div",
        { class: "notices", role: "group", tabIndex: 0, "aria-label": "What the search passed over" },
        search.warnings.map((text) => h("p", { class: "warning" }, text)),
      ),
      h(
        "div",
        { class: "panels" },
        // The list stays behind the other tabs, and so keeps its place.
        h(
          "div",
          { role: "tabpanel", "aria-labelledby": "tab-packets", inert: tab !== "packets" },
          h(PacketList, {
            ...{ query: indexed ? query : {}, listKey, total, local, target, onChoose, absence },
            firstRows: searching.loading ? undefined : search?.firstRows,
            chosen: view.packet === undefined || packet.error ? undefined : Number(view.packet),
          }),
          view.packet !== undefined && tab === "packets" && h(LowerPane, {
            ...{ packet, local, indexed },
            onConversation: (q) => leadTo({ q, ...NO_WINDOW }),
            onStream: () => leadTo(showing("stream")),
            onClose: () => leadTo(choosing(undefined)),
          }),
        ),
        tab !== "packets" && h("div", { role: "tabpanel", "aria-labelledby": `tab-${tab}` }, otherPanel()),
      ),
    ),
    downloading &&
    h(DownloadDialog, {
      query: conversation ? { q: conversation } : query,
      hasSecrets,
      isDamaged: status.totals?.isDamaged === true,
      extent: conversation ? "The packets of this conversation" : extentOf(status, search),
      onClose: () => setDownloading(false),
    }),
  ];
}

addEventListener("keydown", onKey);
render(h(App, null), document.body);
