// Requests, replies and bodies in the public captures of real traffic, as tshark judges them. The generated captures
// beside them have their expected values from how they are made, and need no judge.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { files, open, requests } from "capseek";
import { corpus, must, needs, scratch } from "testing/support.ts";

const ENTITIES = { quot: '"', amp: "&", lt: "<", gt: ">", apos: "'", "#x27": "'" };
const unescaped = (text) => text.replace(/&(#?\w+);/g, (all, name) => ENTITIES[name] ?? all);

/** A protocol's part of a frame in PDML. */
class Layer {
  constructor(xml) {
    this.protocol = /name="(.*?)"/.exec(xml)[1];
    this.fields = [...xml.matchAll(/<field name="([^"]+)".*? show="(.*?)"/g)].map((
      [, name, text],
    ) => [name, unescaped(text)]);
  }

  all(...names) {
    return this.fields.filter(([name]) => names.includes(name)).map(([, text]) => text);
  }

  one(name) {
    return this.all(name)[0];
  }
}

/** The messages in PDML. Each has the `frame` that completes it, the `first` that has a part of it, and its `flow`. */
function* messagesIn(pdml) {
  for (const packet of pdml.split("<packet>").slice(1)) {
    let frame, flow, sender, parts = [];
    for (const layer of packet.split("<proto ").slice(1).map((xml) => new Layer(xml))) {
      const { protocol } = layer;
      // What an error of ICMP quotes was not sent again.
      if (protocol.startsWith("icmp")) break;
      frame ??= layer.one("frame.number") && Number(layer.one("frame.number"));
      if (protocol === "ip" || protocol === "ipv6") sender = layer.one(`${protocol}.src`);
      if (protocol === "tcp" || protocol === "udp") flow = `${protocol} ${layer.one(`${protocol}.stream`)}`;
      parts.push(...layer.all("tcp.segment", "ip.fragment", "ipv6.fragment").map(Number));
      if (!["dns", "mdns", "llmnr", "http", "tls"].includes(protocol)) continue;
      yield Object.assign(layer, { frame, flow, sender, first: parts[0] ?? frame });
      parts = [];
    }
  }
}

// The numbers are IANA's.
const TYPES = {
  1: "A",
  2: "NS",
  5: "CNAME",
  6: "SOA",
  12: "PTR",
  15: "MX",
  16: "TXT",
  28: "AAAA",
  33: "SRV",
  255: "ANY",
};
const CODES = ["NOERROR", "FORMERR", "SERVFAIL", "NXDOMAIN", "NOTIMP", "REFUSED"];
const VERSIONS = { 0x300: "SSL 3.0", 0x301: "TLS 1.0", 0x302: "TLS 1.1", 0x303: "TLS 1.2", 0x304: "TLS 1.3" };
const ALERTS = { 40: "handshake_failure", 48: "unknown_ca", 70: "protocol_version", 112: "unrecognized_name" };

function dnsRows(messages) {
  const questions = messages.filter((it) => it.one("dns.flags.response") === "0"), asked = new Set();
  return questions.flatMap((question) => {
    const id = question.one("dns.id");
    // tshark pairs by the ID alone, which is always 0 in mDNS. What a host announces to a group is no reply to itself.
    const isReply = (it) =>
      Number(it.one("dns.response_to")) === question.frame && it.one("dns.id") === id &&
      !(it.protocol === "mdns" && it.sender === question.sender);
    const reply = messages.find(isReply);
    // The records of the other sections follow the answers.
    const starts = reply?.fields.flatMap(([name], at) => name === "dns.resp.name" ? [at] : []);
    const answers = reply?.fields.slice(0, starts[reply.one("dns.count.answers")])
      .filter(([name]) => /^dns\.(a|aaaa|cname|ptr\.domain_name)$/.test(name)).map(([, text]) => text.toLowerCase());
    return question.all("dns.qry.name").map((name, at) => ({
      number: question.first,
      kind: "dns",
      name: name.toLowerCase(),
      method: TYPES[question.all("dns.qry.type")[at]],
      status: CODES[reply?.one("dns.flags.rcode")],
      replyPacket: reply?.first,
      answers,
    })).filter(({ name, method }) => {
      // A question that is repeated while it waits is one request. tshark's own mark of that ignores the name.
      const key = [question.flow, id, name, method].join(), isRepeated = asked.has(key) && !reply;
      asked.add(key);
      return !isRepeated;
    });
  });
}

function httpRows(messages) {
  const replies = messages.filter((it) => /^([2-9]..|101)$/.test(it.one("http.response.code")));
  return messages.filter((it) => it.one("http.request.method")).map((request) => {
    const at = replies.findIndex((it) => it.flow === request.flow), [reply] = at < 0 ? [] : replies.splice(at, 1);
    return {
      number: request.first,
      kind: "http",
      method: request.one("http.request.method"),
      target: request.one("http.request.uri"),
      status: reply?.one("http.response.code"),
      replyPacket: reply?.first,
      userAgent: request.one("http.user_agent"),
    };
  });
}

function helloRows(messages) {
  const ofType = (type) => messages.filter((it) => it.all("tls.handshake.type").includes(type));
  return ofType("1").filter((it) => it.one("tls.handshake.random")).map((hello) => {
    const follows = ({ flow, frame }) => flow === hello.flow && frame > hello.frame;
    const reply = ofType("2").find(follows);
    const alert = messages.find((it) => follows(it) && it.one("tls.alert_message.level") === "2");
    const version = reply?.one("tls.handshake.extensions.supported_version") ?? reply?.one("tls.handshake.version");
    return {
      number: hello.first,
      kind: hello.flow.startsWith("udp") ? "quic" : "tls",
      // A port is no part of a name (RFC 6066, section 3), though some clients send one.
      name: hello.one("tls.handshake.extensions_server_name")?.toLowerCase().replace(/:\d+$/, ""),
      status: alert ? ALERTS[alert.one("tls.alert_message.desc")] : VERSIONS[Number(version)],
      replyPacket: (reply ?? alert)?.first,
    };
  });
}

const COMPARED = {
  dns: ["number", "name", "method", "status", "replyPacket", "answers"],
  http: ["number", "method", "target", "status", "replyPacket", "userAgent"],
  tls: ["number", "name", "status", "replyPacket"],
  // tshark shows a hello of QUIC in the packet that completes it, and not where it begins.
  quic: ["name", "status", "replyPacket"],
};
const linesOf = (rows) =>
  rows.map((row) => ["kind", ...COMPARED[row.kind]].map((key) => row[key] ?? "").join(" | ")).sort();

async function dissect(path, ...more) {
  const filter = "dns || mdns || llmnr || http || tls.handshake || tls.alert_message";
  const options = ["-n", "-2", "-o", "tcp.reassemble_out_of_order:TRUE", "-Y", filter, "-T", "pdml"];
  return [...messagesIn((await must("tshark", ["-r", path, ...options, ...more])).out)];
}

async function judge(path) {
  using temp = scratch();
  const messages = await dissect(path, "--export-objects", `http,${temp.folder}`);
  let http = httpRows(messages);
  // tshark withholds a reply until its body is whole, which it may never be. Told not to wait, it exports only parts.
  if (http.some(({ status }) => !status)) http = httpRows(await dissect(path, "-o", "http.desegment_body:FALSE"));
  // It also exports a body that is empty once it is decoded, which is no file.
  const bodies = temp.list().map((name) => readFileSync(temp.path(name))).filter(({ length }) => length > 0);
  return {
    lines: linesOf([...dnsRows(messages), ...http, ...helloRows(messages)]),
    hashes: bodies.map((body) => createHash("sha256").update(body).digest("hex")).sort(),
  };
}

async function read(path) {
  await using capture = await open(path, { writeIndex: false, onWarning() {} });
  // tshark looks into tunnels.
  const query = { deep: true }, found = await Array.fromAsync(files(capture, query));
  return {
    lines: linesOf(await Array.fromAsync(requests(capture, query))),
    hashes: found.filter(({ isComplete }) => isComplete).map(({ sha256 }) => sha256).sort(),
  };
}

/** The folders, with the kinds of request that each is known to have, and "file" if it has a body. */
const FOLDERS = {
  "corpus/real": ["dns", "file", "http", "tls"],
  "conversations/names/zeek": ["dns", "file", "http", "quic", "tls"],
  "conversations/streams/zeek": ["dns", "file", "http"],
  "investigations/requests/arkime": ["quic", "tls"],
  "investigations/requests/zeek": ["dns", "file", "http"],
};

for (const [name, kinds] of Object.entries(FOLDERS)) {
  const folder = `${corpus}/../${name}`, settings = needs("corpus", "tshark");
  Deno.test(
    `requests and files agree with tshark on ${name}`,
    { ignore: settings.ignore || !existsSync(folder) },
    async () => {
      const seen = new Set();
      for (const file of readdirSync(folder).filter((it) => /\.pcap(ng)?$/.test(it)).sort()) {
        const [expected, found] = await Promise.all([judge(`${folder}/${file}`), read(`${folder}/${file}`)]);
        assert.deepEqual({ file, ...found }, { file, ...expected });
        for (const line of expected.lines) seen.add(line.split(" ")[0]);
        if (expected.hashes.length > 0) seen.add("file");
      }
      assert.deepEqual([...seen].sort(), kinds);
    },
  );
}
