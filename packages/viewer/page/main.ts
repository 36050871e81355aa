import { type ComponentChild, h, render } from "preact";
import { useEffect, useLayoutEffect, useState } from "preact/hooks";
import type { Lead, PacketName, Place, Row, Status, TableRow } from "../protocol.ts";
import { ask, type Query, urlOf, useAnswer } from "./api.ts";
import { DownloadDialog } from "./download.ts";
import { Header } from "./header.ts";
import { focusContent, onKey } from "./keys.ts";
import { notice, Notices } from "./notices.ts";
import { choosing, useChosenPacket } from "./packets/chosen_packet.ts";
import { LowerPane } from "./packets/lower_pane.ts";
import { PacketList } from "./packets/packet_list.ts";
import { placeholder } from "./parts.ts";
import { absenceOf, asTextButton, extentOf, resultLine } from "./search/results.ts";
import { SearchBar } from "./search/search_bar.ts";
import { useSearch } from "./search/use_search.ts";
import { StreamView } from "./stream/stream.ts";
import { SummaryView } from "./tables/summary.ts";
import { SelectionTable } from "./tables/table.ts";
import { selectedTab, showing, tabOf, Tabs } from "./tabs.ts";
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
  const [target, setTarget] = useState<{ position: number; stays?: boolean }>();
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
  const [sought, setSought] = useState<View>();
  useEffect(() => setSought(view), [listKey, returns, packet.moves]);
  useEffect(() => setJumpNote(undefined), [q, since, until, returns]);
  const soughtUrl = indexed && sought?.packet
    ? urlOf("locate", { ...query, number: sought.packet, identity: sought.identity })
    : undefined;
  const { data: found, loading: seeking } = useAnswer<Place>(soughtUrl, {
    version: `${listKey} ${returns} ${total > 0}`,
    again: (place) => place?.pending && search?.state !== "cancelled" ? 200 : undefined,
  });
  useEffect(() => {
    if (!seeking && found?.position !== undefined && String(found.number) === sought?.packet) {
      setTarget({ position: found.position, stays: sought.top !== undefined });
    }
  }, [found, seeking]);

  // With stored tables a summary takes no time, and tells more than the first packets do.
  useLayoutEffect(() => {
    const isFresh = [view.tab, q, since, view.packet, view.top].every((it) => it === undefined);
    if (isFresh && status.totals?.hasTables) go({ tab: "summary" });
  }, [indexed]);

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

  const jump = async (where: Query, isExact = true): Promise<void> => {
    const place = await ask<Place>(urlOf("locate", { ...query, zone: zoneName(local), ...where }))
      .catch((error: Error): Place => ({ note: error.message }));
    setJumpNote(isExact || place.position === undefined ? place.note : undefined);
    if (place.position === undefined) return;
    setSought(undefined);
    setTarget({ position: place.position });
    leadTo({ ...showing("packets"), ...choosing(place), top: undefined });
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
  const onChoose = (row: Row): void => {
    setJumpNote(undefined);
    setSought(undefined);
    setTarget(undefined);
    if (String(row.number) !== view.packet || row.identity !== view.identity) go(choosing(row));
  };
  const onRow = (q: string, row?: TableRow, tab = "packets"): void => {
    const change = {
      q,
      ...showing(tab),
      ...choosing(row?.packet),
      top: undefined,
      ...(!row || row.packet) && NO_WINDOW,
    };
    leadTo(change);
    setSought(change);
  };
  const onLead = ({ tab, search, failed }: Lead): void =>
    leadTo({ q: search || undefined, ...showing(tab), ...choosing(undefined), failed: failed ? "1" : undefined });
  const absence = absenceOf(
    status,
    !selects ? undefined : searchError ? "failed" : search ?? "waiting",
    asTextButton(q, (text) => leadTo({ q: text })),
  );
  // With no packet chosen, the stream is that of the first one listed.
  const first = selects ? search?.firstRows?.[0] : total > 0 ? { number: 1 } : undefined;
  useLayoutEffect(() => {
    if (tab === "stream" && view.packet === undefined && first !== undefined) go(choosing(first));
  }, [tab, view.packet, first?.number]);
  const otherPanel = (): ComponentChild => {
    if (!indexed) return placeholder("empty", "This needs the index");
    if (tab === "stream") {
      if (view.packet === undefined) return absence;
      if (!packet.data || (selects && !search && !searchError)) {
        return packet.error ? placeholder("error", packet.error) : placeholder("loading", "Reading the packet…");
      }
      const onPacket = (named: PacketName): void => {
        const change = {
          ...showing("packets"),
          ...choosing(named),
          q: packet.data!.conversation,
          top: undefined,
          ...NO_WINDOW,
        };
        leadTo(change);
        setSought(change);
      };
      return h(StreamView, {
        packet: { number: view.packet, identity: view.identity, deep },
        hit: search?.text,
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
    if (tab === "summary") return h(SummaryView, { key: listKey, query, status, onLead });
    const kind = status.tables.find(({ route }) => route === tab)!;
    return h(SelectionTable, { key: tab + listKey, kind, query, status, view, deep, go, onChoose: onRow });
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
      h(Notices, { label: "Warnings", failure, warnings: status.warnings }),
      h(SearchBar, {
        ...{ search: q ?? "", meaning: search?.meaning, searchError, onJump, disabled: !indexed },
        onSearch: (text) =>
          go({
            q: text || undefined,
            row: undefined,
            ...text && text !== q && choosing(undefined),
            ...text && tab === "summary" && showing("packets"),
          }, "step"),
      }),
      h(
        "div",
        { id: "jump-note", class: "note", role: "status" },
        jumpNote && notice(jumpNote, () => setJumpNote(undefined)),
      ),
      h(Timeline, {
        status,
        view,
        go,
        search: q !== undefined && search ? { query, count: search.count } : undefined,
        chosenNs: packet.data?.timeNs,
        onPick: (ns) => jump({ time: timeText(ns, false).replace(/ .*/, "$&Z") }, false),
      }),
      h(
        "div",
        { class: "results" },
        h(Tabs, { status, view, go }),
        !(selects && (!search || (searchError && total === 0))) && resultLine(status, search, searching.act),
      ),
      h(Notices, { label: "What the search passed over", warnings: search?.count ? search.warnings : [] }),
      h(
        "div",
        { class: "panels" },
        // The list stays behind the other tabs, and so keeps its place.
        h(
          "div",
          { role: "tabpanel", "aria-labelledby": "tab-packets", inert: tab !== "packets" },
          h(PacketList, {
            ...{ query: indexed ? query : {}, listKey, total, local, target, deep, onChoose, absence },
            isCounting: selects && !searchError && (search?.state ?? "running") === "running",
            kept: indexed ? { visit: `${listKey} ${returns}`, top: view.top, onTop: (top) => go({ top }) } : undefined,
            firstRows: searching.loading ? undefined : search?.firstRows,
            chosen: view.packet === undefined || packet.error
              ? undefined
              : { number: Number(view.packet), identity: view.identity },
          }),
          view.packet !== undefined && tab === "packets" && h(LowerPane, {
            ...{ packet, local, indexed },
            onConversation: (q) => leadTo({ q, ...NO_WINDOW }),
            onStream: () => leadTo(showing("stream")),
            onClose: () => leadTo(choosing(undefined)),
          }),
        ),
        tab !== "packets" &&
          h("div", { role: "tabpanel", "aria-labelledby": `tab-${selectedTab(view, status)}` }, otherPanel()),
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
