import assert from "node:assert/strict";
import { MemoryFile, readList } from "capseek";
import { hex, join, le, T0 } from "testing/bytes.ts";
import { ipFrame, TcpConnection, tcpConversation, tunnelled, udpConversation } from "testing/conversations.ts";
import { ports } from "testing/packets.ts";
import { must, range, readAll, scratch } from "testing/support.ts";

const [A, B] = ["10.0.0.1", "10.0.0.2"];
const FULL = [1, 2].map((last) => `2001:0db8:0000:0000:0000:0000:0000:000${last}`);
const TALK = [["client", "ask"], ["server", "answer"]];
const tcp = (first, ends) => tcpConversation(TALK, { initial: { client: first, server: first }, ...ends });
const udp = (ends) => udpConversation(TALK, { client: [A, 40_000], server: [B, 53], ...ends });
const echo = (protocol, from, to, [ask, answer]) => [
  ipFrame(protocol, from, to, hex(`${ask}000000 00010001`)),
  ipFrame(protocol, to, from, hex(`${answer}000000 00010001`)),
];

/** Each conversation, with the second in which it begins. Its packets are 10 ms apart. */
const PARTS = {
  tcp: [0, tcp(1000)],
  udp: [1, udp()],
  tcpAgain: [2, tcp(900_000)],
  otherPort: [3, tcp(1000, { client: [A, 40_001], server: [B, 22] })],
  icmp: [4, echo(1, A, B, ["08", "00"])],
  tcp6: [5, tcp(1000, { client: [1, 40_000], server: [2, 443] })],
  udp6: [6, udp({ client: [1, 40_000], server: [2, 53] })],
  icmp6: [7, echo(58, 1, 2, ["80", "81"])],
  sctp: [8, [ipFrame(132, A, "10.0.0.3", ports(7, 9))]],
  inner: [9, udp({ client: ["10.9.9.9", 999] }).map((frame) => tunnelled(frame))],
  udpAgain: [400, udp()],
  unfinished: [1000, new TcpConnection({ client: [A, 40_002] }).open()],
  tcpLater: [7200, tcp(5_000_000)],
};
const PACKETS = Object.entries(PARTS).flatMap(([name, [second, frames]]) =>
  frames.map((frame, at) => ({ name, block: le.epb((T0 + second) * 1e6 + at * 10_000, frame) }))
);
const CAPTURE = join(le.shb(), le.idb(), PACKETS.map(({ block }) => block));

async function selected(log, more) {
  const { packets, warnings, error } = await readAll(CAPTURE, { log, ...more });
  const said = warnings.filter(({ code }) => code !== "NO_MATCH").map(({ message }) => message).join("\n");
  return { numbers: packets.map(({ number }) => number), said, error };
}

/** Asserts that a log gives just these conversations, whole, and without a warning unless one is expected. */
async function gives(log, names, { says = /^$/, ...more } = {}) {
  const { numbers, said, error } = await selected(log, more);
  assert.ifError(error);
  assert.deepEqual(numbers, range(1, PACKETS.length).filter((it) => names.includes(PACKETS[it - 1].name)), String(log));
  assert.match(said, says, String(log));
}

const iso = (second) => new Date((T0 + second) * 1000).toISOString();
const stamp = (second) => iso(second + 3600).replace("Z", "000+0100");
const epoch = (second) => (T0 + second).toFixed(6);
const WEB = [A, 40_000, B, 80], DNS = [A, 40_000, B, 53];

const eve = (second, proto, [src_ip, src_port, dest_ip, dest_port], more) =>
  JSON.stringify({
    timestamp: stamp(second),
    event_type: "alert",
    src_ip,
    src_port,
    dest_ip,
    dest_port,
    proto,
    ...more,
  });
const fast = (time, proto, [a, aPort, b, bPort]) =>
  `${time}  [**] [1:2:3] A {"rule"} [**] [Classification: (null)] [Priority: 3] {${proto}} ${a}:${aPort} -> ${b}:${bPort}`;
const ID = ["id.orig_h", "id.orig_p", "id.resp_h", "id.resp_p"];
const zeek = (ts, ends, more) =>
  JSON.stringify({ ts, uid: "C1", ...Object.fromEntries(ends.map((it, at) => [ID[at], it])), ...more });
const row = (second, ends, ...more) => [epoch(second), "C1", ...ends, ...more].join("\t");
const table = (names, ...rows) =>
  ["#separator \\x09", "#unset_field\t-", ["#fields", "ts", "uid", ...ID, ...names].join("\t"), ...rows, "#close\t2023"]
    .join("\n");

const KINDS = [
  ["tcp", 0, "TCP", "tcp", WEB],
  ["udp", 1, "UDP", "udp", DNS],
  ["tcpAgain", 2, "TCP", "tcp", [B, 80, A, 40_000]],
  ["icmp", 4, "ICMP", "icmp", [A, 8, B, 0]],
  ["tcp6", 5, "TCP", "tcp", [FULL[0], 40_000, FULL[1], 443]],
  ["udp6", 6, "UDP", "udp", ["2001:db8::1", 40_000, "2001:db8::2", 53]],
  ["icmp6", 7, "IPv6-ICMP", "icmp", [FULL[0], 128, FULL[1], 129]],
  ["udpAgain", 400, "UDP", "udp", DNS],
  ["tcpLater", 7200, "TCP", "tcp", WEB],
];

Deno.test("log gives the one conversation of a record, in every format and protocol", async () => {
  for (const [name, second, proto, zeekProto, ends] of KINDS) {
    const [a, , b] = ends, time = `11/${iso(second).slice(8, 10)}/2023-${iso(second).slice(11, 19)}.010000`;
    const event = eve(second + 0.01, proto, zeekProto === "icmp" ? [a, undefined, b] : ends);
    const line = row(second, ends, zeekProto, "-", "0.010000");
    const spellings = [
      event,
      JSON.stringify(JSON.parse(event), null, 2),
      JSON.stringify([JSON.parse(event), JSON.parse(event)], null, 4),
      `Nov 14 22:13:20 sensor suricata[1]: ${event}`,
      fast(time, proto, ends),
      fast(time, proto, ends).replaceAll(" ", "\u00a0"),
      table(["proto"], line).replaceAll("\n", "  \n"),
      table(["proto", "service", "duration"], line),
      line,
      line.replaceAll("\t", "  "),
      `conn.22:00:00-23:00:00.log.gz:${line}`,
      `2023-11-14/conn.log:${line}`,
      [...ends, epoch(second)].join("\t"),
      `${[...ID, "ts"].join("\t")}\n${[...ends, iso(second)].join("\t")}`,
      // As http.log, ssl.log and weird.log, which name no protocol.
      row(second, ends, "1", "GET"),
      table(["version"], row(second, ends, "TLSv13")),
      ...[T0 + second, (T0 + second) * 1000, iso(second), epoch(second)].map((ts) =>
        zeek(ts, ends, { proto: zeekProto })
      ),
    ];
    for (const log of spellings) await gives(log, [name], { timeZone: "UTC" });
  }
});

/** The connection of second 7200 as many products show it. Two earlier ones have the same ports. */
function shapes() {
  const time = iso(7200), seconds = T0 + 7200, event = JSON.parse(eve(7200, "TCP", WEB)), json = JSON.stringify;
  const ends = { src_ip: A, src_port: 40_000, dest_ip: B, dest_port: 80 }, arrow = `${A}:40000 -> ${B}:80`;
  const ecs = { "@timestamp": time, source: { ip: A, port: 40_000 }, destination: { ip: B, port: 80 } };
  const quoted = (text) => `"${text.replaceAll('"', '""')}"`, cells = [time, A, 40_000, B, 80];
  const tableIn = (separator, quote = "") =>
    [["_time", ...Object.keys(ends)], cells].map((row) => row.map((it) => quote + it + quote).join(separator)).join(
      "\n",
    );
  const kibana = {
    "@timestamp": [time],
    "source.ip": [A],
    "source.port": [40_000],
    "destination.ip": [B],
    "destination.port": [80],
  };
  return [
    json({ ...ecs, network: { transport: "tcp", protocol: "http" }, agent: { ip: "192.0.2.9" } }),
    json({ took: 1, hits: { hits: [{ _index: "logs", _source: ecs }] } }, null, 2),
    json({ _id: "x", fields: kibana }),
    json({ result: { _time: iso(9000), source: "/var/log/eve.json", _raw: json(event) } }),
    json({ _time: time, src: A, dest: B, _raw: json(event) }),
    json({ timestamp: iso(9000), data: { ...event, srcip: A } }),
    json({ "@timestamp": time, message: `{TCP} ${arrow}` }),
    json({ ...ends, "@timestamp": iso(9000), timestamp: time }),
    json({ ...ends, whenever: time }),
    json({ ...ends, created_at: seconds }),
    json({ time, src: A, dst: B, nat_port: 80, other_port: 40_000 }),
    json({ timestamp: "11/15-00:13:20.010000", proto: "TCP", src_ap: `${A}:40000`, dst_ap: `${B}:80` }),
    json({ ...event, src_ip: "203.0.113.9", flow: { src_ip: A, dest_ip: B, start: time } }),
    json({ ...event, tunnel: { src_ip: "192.0.2.1", dest_ip: "192.0.2.2", src_port: 1, dest_port: 4789 } }),
    json({
      ts: seconds,
      "id.orig_h": A,
      "id.orig_p": 0,
      "id.resp_h": B,
      "id.resp_p": 80,
      tunnel_type: "Tunnel::SOCKS",
    }),
    json([event, event]),
    `[${json(event)},\n${json(event)}]`,
    json(json(event)),
    ...[",", ";", "|", "\t", " ", "^"].map((separator) => tableIn(separator)),
    tableIn(",", '"'),
    tableIn(";", "'"),
    `_raw,host\n${quoted(json(event))},sensor`,
    `_raw\n${quoted(json(event, null, 1))}`,
    `"@timestamp","source.ip","source.port","destination.ip","destination.port"\n"Nov 15, 2023 @ 00:13:20.010",${A},"40,000",${B},80`,
    `| Time | Source IP | Source Port | Destination IP | Destination Port |\n|---|---|---|---|---|\n| ${
      cells.join(" | ")
    } |`,
    `number,client,clientPort,server,serverPort,earliestNs\n1,${WEB},${seconds}000000000`,
    `7 ${WEB.join(" ")} ${time}`,
    `Nov 15 00:13:20 fw kernel: [12.345] IN=eth0 OUT= MAC=00:11:22:33:44:55 SRC=${A} DST=${B} PROTO=TCP SPT=40000 DPT=80`,
    `CEF:0|V|P|1|2|Name|3|rt=Nov 15 2023 00:13:20 src=${A} spt=40000 dst=${B} dpt=80 proto=TCP`,
    `date=2023-11-15 time=01:13:20 tz="+0100" srcip=${A} srcport=40000 dstip=${B} dstport=80 proto=6`,
    `<34>1 ${time} fw ids 7 - - SrcIP: ${A}, DstIP: ${B}, SrcPort: 40000, DstPort: 80, Protocol: tcp`,
    `11/15-00:13:20.010000  [**] [1:1700000000:1] Rule [**] {TCP} ${arrow}`,
    `23/11/15-00:13:20.010000 [**] [1:1:1] "Rule" [**] {TCP} ${arrow}`,
    `11/15/23-00:13:20.010000 [**] [1:1:1] Rule [**] {TCP} ${arrow}`,
    `Nov 15 00:13:20 ids suricata[78]: [1:1:1] ET a=b from 192.0.2.7 [Priority: 3] {TCP} ${arrow}`,
    `Nov 15 00:13:20 ids zeek: ${row(7200, WEB, "tcp").replaceAll("\t", "#011")}`,
    `00:13:20.010000 IP ${A}.40000 > ${B}.80: Flags [S], length 0`,
    `15/11/2023 00:13 ${arrow}`,
    ...["GMT+0100 (Central European Standard Time)", "UTC+01:00", "UTC+1", "Europe/Berlin", "MEZ"].map((zone) =>
      `Wed Nov 15 2023 01:13:20 ${zone} TCP ${arrow}`
    ),
    `November 15th 2023, 00:13:20.010 ${arrow}`,
    `20231115T001320Z ${arrow}`,
    `Time (UTC+01:00),src_ip,src_port,dest_ip,dest_port\n2023-11-15 01:13:20,${WEB}`,
    `2023-11-15 00:13:20 ALLOW TCP ${A} ${B} 40000 80 0 - SEND`,
    `${time} fw filterlog[7]: 5,,,1000,em0,match,pass,out,4,0x0,,64,1,0,DF,6,tcp,60,${A},${B},40000,80,0,S`,
    `${time} SrcIP: ${A}, DstIP: ${B}, SrcPort: 40000, DstPort: 80`,
    `LEEF:2.0|V|P|1|2|^|devTime=${time}^src=${A}^dst=${B}^srcPort=40000^dstPort=80`,
    `date=2023-11-15 time=00:13:50 duration=30 srcip=${A} srcport=40000 dstip=${B} dstport=80 proto=6 service="HTTP"`,
    json({ ...ecs, "@timestamp": iso(9000), "kibana.alert.original_time": time }),
    json({ timestamp: iso(9000), jsonPayload: { connection: ends, start_time: time } }),
    json({ time: seconds * 1000, src_endpoint: ecs.source, dst_endpoint: ecs.destination }),
    json({ ...ends, flowStartMilliseconds: seconds * 1000 }),
    `${arrow} at ${seconds}`,
    `${time} %ASA-6-302013: Built TCP connection 9 for outside:${A}/40000 (${A}/40000) to inside:${B}/80 (${B}/80)`,
    `2 123456789010 eni-0a1 ${A} ${B} 40000 80 6 3 122 ${seconds - 30} ${seconds + 30} ACCEPT OK`,
    `5 123456789010 eni-0a1 ${A} ${B} 40000 80 6 3 122 ${seconds - 30} ${seconds + 30} ACCEPT OK vpc-1`,
    `3 vpc-1 eni-0a1 123456789010 IPv4 ${A} ${B} 40000 80 ${A} ${B} 6 122 3 ${seconds - 30} ${seconds + 30} ACCEPT`,
    `${iso(7200 + 3 * 3600).slice(0, 19).replace("T", " ")}+03 ${arrow}`,
    `${iso(7200 - 4 * 3600).slice(0, 19).replace("T", " ")} -04 ${arrow}`,
    ...["est", "[EST]", "(EST)", "Eastern Standard Time", "\u221205:00"]
      .map((zone) => `${iso(7200 - 5 * 3600).slice(0, 19).replace("T", " ")} ${zone} ${arrow}`),
    ...[" p.m.", "pm", "\u202fPM"]
      .map((half) => `${iso(7200 - 17 * 3600).slice(0, 19).replace("T", " ")}${half} EST ${arrow}`),
    `${time.slice(0, 19).replaceAll("-", ":").replace("T", "-")} ${arrow}`,
    json({ time: iso(9000), flowTuples: [`${seconds},${A},${B},40000,80,T,O,A`] }),
    `rt=${iso(7200 + 3 * 3600).slice(0, 19)} dtz=Europe/Moscow src=${A} dst=${B} spt=40000 dpt=80`,
  ];
}

Deno.test("log takes a record in the shapes in which people read it, and keeps its time and ports", async () => {
  for (const log of shapes()) await gives(log, ["tcpLater"], { timeZone: "UTC" });
  await gives("11/14-22:13:25.0 [**] [1:1:1] R [**] {TCP} 2001:db8::1:40000 -> 2001:db8::2:443", ["tcp6"], {
    timeZone: "UTC",
  });
  await gives(`${iso(5)} [2001:db8::1]:40000 -> [2001:db8::2]:443`, ["tcp6"]);
  await gives(`${iso(7)} {IPV6-ICMP} 2001:db8::1 -> 2001:db8::2`, ["icmp6"]);
});

Deno.test("log finds ports under unusual names, and each of several alerts on one line", async () => {
  const logs = [
    `No.,Time,Source,Destination,Protocol,Length,Info\n7,${iso(3)},${A},${B},TCP,54,"40001  >  22 [SYN]"`,
    `time=${T0 + 3} src=${A} dst=${B} proto=6 s_port=40001 service=22`,
    JSON.stringify({ time: iso(3), src: A, dst: B, src_prt: 40_001, dst_prt: 22 }),
  ];
  for (const log of logs) await gives(log, ["otherPort"]);
  await gives(`${iso(3)} ${A}:40001 -> ${B}:22; ${iso(7200)} ${A}:40000 -> ${B}:80`, ["otherPort", "tcpLater"]);
});

Deno.test("log takes the same shapes from a file", async () => {
  for (const text of shapes()) {
    const log = await readList(new MemoryFile(new TextEncoder().encode(`${text}\n`)), "log", { timeZone: "UTC" });
    await gives(log, ["tcpLater"], { timeZone: "UTC" });
  }
});

Deno.test("log finds the conversation of each of our own rows, in JSON and in CSV", async () => {
  using temp = scratch();
  const path = temp.file("a.pcapng", CAPTURE), window = ["--since", iso(7200)];
  for (const [command, ...flags] of [["connections"], ["packets", "-c", "1"]]) {
    for (const format of ["--json", "--csv"]) {
      await gives((await must("capseek", [command, path, ...window, ...flags, format])).out, ["tcpLater"]);
    }
  }
});

Deno.test("log takes an event at a time-out for the connection that had fallen silent", async () => {
  const late = { event_type: "http", pkt_src: "stream (flow timeout)" };
  await gives(eve(7201, "TCP", WEB, late), ["tcpAgain"]);
  await gives(eve(7800, "TCP", WEB, late), ["tcpLater"]);
  await gives(eve(7201, "TCP", WEB, { event_type: "http", flow: { start: stamp(0) } }), ["tcp"]);
});

Deno.test("log chooses among connections by a record's VLAN", async () => {
  const tagged = (id, first) =>
    tcp(first).map((frame) => join(frame.subarray(0, 12), hex(`8100 00${id}`), frame.subarray(12)));
  const [one, other] = [tagged("0a", 1000), tagged("14", 900_000_000)],
    frames = one.flatMap((it, at) => [it, other[at]]);
  const bytes = join(le.shb(), le.idb(), frames.map((frame, at) => le.epb(T0 * 1e6 + at, frame)));
  for (const [vlan, parity] of [[10, 1], [20, 0], [30, 1]]) {
    const { packets } = await readAll(bytes, { log: eve(0, "TCP", WEB, { vlan: [vlan] }) });
    assert.deepEqual(packets.map(({ number }) => number), range(1, frames.length).filter((it) => it % 2 === parity));
  }
});

Deno.test("log blames the time only if that is outside the capture's", async () => {
  const absent = ["10.7.7.7", 1, B, 2], tunnel = { src_ip: A, dest_ip: B };
  await gives(eve(-0.001, "TCP", absent), [], { says: /that the capture does not have$/ });
  await gives(eve(7201, "TCP", absent, { tunnel }), [], { says: /inside a tunnel that is not decoded, or not in/ });
});

Deno.test("log takes any event of eve.json, and a late one by its flow's time", async () => {
  for (const event_type of ["http", "tls", "fileinfo", "anomaly"]) {
    await gives(eve(2, "TCP", WEB, { event_type }), ["tcpAgain"]);
  }
  const flow = { start: stamp(0), end: stamp(0.07) };
  await gives(eve(7200, "TCP", WEB, { event_type: "flow", flow }), ["tcp"]);
  await gives(eve(7200, "TCP", WEB, { event_type: "netflow", netflow: flow }), ["tcp"]);
  await gives(eve(7200, "TCP", WEB, { pkt_src: "stream (flow timeout)", flow: { start: flow.start } }), ["tcp"]);
  await gives(eve(8, "SCTP", [A, 7, "10.0.0.3", 9]), ["sctp"]);
});

Deno.test("log reads the time of fast.log in the selection's zone, and suspects a wrong one", async () => {
  const line = fast("11/14/2023-23:13:22.010000", "TCP", [A, 40_001, B, 22]);
  await gives(line, ["otherPort"], { timeZone: "Europe/Berlin" });
  await gives(line, [], { timeZone: "UTC", says: /only at other times \(the time zone may be wrong/ });
});

Deno.test("log reads several of Zeek's logs in a row, each by its own header", async () => {
  const dns = table(["proto", "query"], row(400, DNS, "udp", "a.example"));
  const moved = `#fields\t${ID.join("\t")}\tts\n${[...WEB, epoch(2)].join("\t")}\n#close`;
  await gives([dns, moved, row(4, [A, 8, B, 0], "icmp")].join("\n"), ["udpAgain", "tcpAgain", "icmp"]);
});

Deno.test("log allows for clocks that differ, and for a sensor's longer timeouts", async () => {
  await gives(eve(7197, "TCP", WEB), ["tcpLater"]);
  await gives(eve(7190, "TCP", WEB), [], { says: /only at other times/ });
  await gives(eve(1200, "TCP", [A, 40_002, B, 80]), ["unfinished"]);
  await gives(zeek(T0 + 1, DNS, { proto: "udp", duration: 399.01 }), ["udp", "udpAgain"]);
  await gives(zeek(undefined, WEB), ["tcp", "tcpAgain", "tcpLater"], { says: /has no time, so every use/ });
});

Deno.test("log gives a record that lacks a port every conversation that fits it at that time", async () => {
  const notice = { ts: T0 + 3, note: "Scan::Port_Scan", src: A, dst: B };
  await gives(JSON.stringify({ ...notice, p: 80, proto: "tcp" }), ["tcp", "tcpAgain"]);
  await gives(JSON.stringify(notice), ["tcp", "udp", "tcpAgain", "otherPort", "icmp"]);
  const cells = ["-", "-", "-", "tcp", "SSH::Login", "Someone logged in", "-"];
  const names = ["fuid", "file_mime_type", "file_desc", "proto", "note", "msg", "sub", "src", "dst", "p"];
  const line = row(3, ["-", "-", "-", "-"], ...cells, A, B, 22);
  for (const log of [line, table(names, line), row(3, [A, 40_001, B, 22], ...cells, A, B, 22)]) {
    await gives(log, ["otherPort"]);
  }
  const ends = [A, 0, "10.0.0.3", 0];
  await gives(zeek(T0 + 8, ends, { proto: "unknown_transport", ip_proto: 132 }), ["sctp"]);
  await gives(row(8, ends, "unknown_transport", "-", "-"), ["sctp"]);
  assert.match((await selected(JSON.stringify({ ...notice, dst: undefined }))).error.message, /--host selects by one/);
});

Deno.test("log counts the records without packets by their cause", async () => {
  const inner = eve(9, "UDP", ["10.9.9.9", 999, B, 53]),
    outer = eve(9, "UDP", ["192.0.2.1", 50_000, "192.0.2.2", 4789]);
  const log = [
    eve(0, "TCP", WEB),
    eve(-9500, "TCP", WEB),
    eve(90_000, "UDP", DNS),
    eve(500, "TCP", WEB),
    inner,
    eve(0, "UDP", WEB),
  ];
  await gives(log, ["tcp"], {
    says:
      /^5 of 6 log records found no packets: 2 outside the capture's time \(2023-11-14.*; 1 .* only at other times; 1 inside a tunnel, so try --deep; 1 .* does not have$/,
  });
  await gives(inner, ["inner"], { deep: true });
  await gives(outer, ["inner"]);
  await gives(outer, [], { deep: true, says: /try without --deep/ });
  const others = ['{"event_type":"stats"}', eve(0, "", ["", 0, "", 0]), zeek(T0, [null, null, null, null])];
  await gives([log[0], ...others], ["tcp"], { says: /^3 records of the log have no pair of addresses/ });
});

Deno.test("log tells of packets that could not be decoded when a record's flow is not found", async () => {
  const { warnings } = await readAll(join(le.shb(), le.idb(147), le.epb(T0 * 1e6, tcp(1)[0])), {
    log: eve(0, "TCP", WEB),
  });
  assert.match(warnings.find(({ code }) => code === "NOT_EXAMINED").message, /link type/);
});

Deno.test("log holds together with the rest of a selection", async () => {
  assert.deepEqual((await selected(eve(0, "TCP", WEB), { contains: "answer" })).numbers, [5]);
  await gives(eve(0, "TCP", WEB), ["tcp"], { contains: "answer", whole: true });
});

Deno.test("log refuses a record that it cannot read, by its line and the cause", async () => {
  const good = eve(0, "TCP", WEB);
  const faults = [
    [good.slice(0, -9), /JSON is cut short/],
    ['{\n  "src_ip": "10.0.0.1",\n', /JSON has no end/],
    ["hello", /no whole record, as it lacks both addresses. The shortest line that works is '2026.* -> /],
    ["SRC=10.0.0.1 SPT=1 DPT=2", /lacks a destination address/],
    ['{"dest_ip":"10.0.0.1"}', /lacks a source address/],
    [eve(0, "TCP", ["10.0.0.256", 1, B, 2]), /"10.0.0.256" is no IP address/],
    [eve(0, "TCP", [A, 65_536, B, 2]), /"65536" is no port/],
    [eve(0, "TCP", [A, 1, "::1", 2]), /IPv4, and the other IPv6/],
    [eve(0, "XYZ", WEB), /protocol "xyz"/],
    [zeek("soon", WEB), /soon/],
  ];
  for (const [line, cause] of faults) {
    const { error } = await selected([good, line]);
    assert.match(error.message, /^Cannot use line 2 as a log record/);
    assert.match(error.message, cause);
  }
});

Deno.test("log says when a flow goes on after a pause, unless the record has an end or that is selected too", async () => {
  const blocks = [0, 20, 140, 900].map((second) => le.epb((T0 + second) * 1e6, udp()[0]));
  const beacon = join(le.shb(), le.idb(), blocks), alert = eve(0, "UDP", DNS);
  const cases = [
    [{ log: alert }, 2, /^1 flow goes on after a pause.*--whole/],
    [{ log: alert, whole: true }, 4, /^$/],
    [{ log: `${alert}\n${eve(140, "UDP", DNS)}` }, 3, /^$/],
    [{ log: zeek(T0, DNS, { proto: "udp", duration: 20 }) }, 2, /^$/],
  ];
  for (const [query, count, says] of cases) {
    const { packets, warnings } = await readAll(beacon, query);
    assert.equal(packets.length, count);
    assert.match(warnings.map(({ message }) => message).join(), says);
  }
});

Deno.test("log gives every connection of a time that is cut to the second, and a GRE tunnel alone", async () => {
  const frames = [...tcp(1000), ...tcp(900_000), ...udp(), ipFrame(47, A, B, hex("0000 0000"))];
  const bytes = join(le.shb(), le.idb(), frames.map((frame, at) => le.epb(T0 * 1e6 + at * 10_000, frame)));
  const count = async (log) => (await readAll(bytes, { log })).packets.length;
  assert.equal(await count(zeek(iso(0), WEB)), tcp(0).length);
  assert.equal(await count([iso(0).replace(".000Z", "+0000"), ...WEB].join("\t")), 2 * tcp(0).length);
  assert.equal(await count(zeek(T0, [A, 0, B, 0], { tunnel_type: "Tunnel::GRE" })), 1);
});

Deno.test("an address that is given as a name is pointed to --host", async () => {
  for (const name of [A, "2001:db8::1", "10.0.0[.]1"]) {
    const { warnings } = await readAll(CAPTURE, { name });
    assert.match(warnings.map(({ message }) => message).join(), /--host (10.0.0.1|2001:db8::1) selects the packets/);
  }
});

Deno.test("the ports in a record's original line count where its fields have none", async () => {
  const _raw = `snort[1]: [1:2000:1] x {TCP} ${A}:40001 -> ${B}:22`;
  await gives(JSON.stringify({ _time: iso(3), src: A, dest: B, _raw }), ["otherPort"]);
  await gives(JSON.stringify({ _time: iso(3), src: B, dest: A, src_port: 22, full_log: _raw }), ["otherPort"]);
  const message = "[1:2000:1] x {TCP} 2001:db8::1:40000 -> 2001:db8::2:443";
  await gives(JSON.stringify({ _time: iso(5), src: "2001:db8::1", dest: "2001:db8::2", message }), ["tcp6"]);
});

Deno.test("each value of a field with several counts", async () => {
  const record = { _time: iso(1), src: A, dest: B, src_port: "40000", dest_port: "80" };
  await gives(JSON.stringify({ ...record, dest_port: [53, 80], _time: iso(0) }), ["tcp", "udp"]);
  await gives(JSON.stringify({ ...record, _time: [iso(0), iso(7200)] }), ["tcp", "tcpLater"]);
  const _raw = [`${A}:40000 -> ${B}:80`, `${A}:40001 -> ${B}:22`];
  await gives(JSON.stringify({ _time: iso(0), _raw }), ["tcp", "otherPort"]);
  for (const port of [{ "values(dest_port)": ["22"] }, { dest_ports: [22] }, { service: "tcp/22" }]) {
    await gives(JSON.stringify({ _time: iso(0), src: A, dest: B, ...port }), ["otherPort"]);
  }
  const both = { _time: iso(1), src: [A, FULL[0]], dest: [B, FULL[1]], src_port: 40_000, dest_port: 53 };
  await gives(JSON.stringify(both), ["udp", "udp6"]);
  const { error } = await selected(JSON.stringify({ ...record, src_port: range(1, 200), dest_port: range(1, 200) }));
  assert.match(error.message, /too many values in src_port, dest_port/);
});

Deno.test("a record of a time that was not recorded is told of, whether or not its ports are found", async () => {
  using folder = scratch();
  const frames = tcpConversation(range(1, 40).map((turn) => TALK[turn % 2]));
  const blocks = frames.map((frame, at) => le.epb((T0 + at) * 1e6, frame));
  // The first file has gone, and so has one in the middle.
  for (const [name, from, to] of [["b", 10, 15], ["d", 30, 35]]) {
    Deno.writeFileSync(folder.path(`${name}.pcapng`), join(le.shb(), le.idb(), blocks.slice(from, to)));
  }
  const ask = async (second, ends) => {
    const { packets, warnings } = await readAll(folder.path(""), { log: eve(second, "TCP", ends) });
    return `${packets.length} ${warnings.filter(({ code }) => code === "NO_RECORD_MATCH").map((it) => it.message)}`;
  };
  for (const second of [9.995, 12.5, 14, 30, 36]) assert.equal(await ask(second, WEB), "10 ");
  for (const [second, when] of [[8, "before the capture begins"], [20, "in a gap between the files"]]) {
    assert.match(await ask(second, WEB), RegExp(`^10 The log record is of a time that was not recorded, ${when}`));
    assert.match(await ask(second, [A, 1, B, 2]), RegExp(`^0 The log record found no packets: at .*, ${when}`));
  }
  assert.match(await ask(60, WEB), /^10 .* after the capture ends/);
});
