// The parsers read bytes that anybody may have sent. Their work is bounded by counting the bytes that they look at.
import assert from "node:assert/strict";
import { be, hex, join } from "testing/bytes.ts";
import {
  clientHello,
  cryptoFrame,
  dns,
  dnsName,
  long,
  post,
  preLogin,
  quicInitial,
  records,
  request,
  socks4,
  socks5,
} from "testing/names/messages.ts";
import { Random } from "../../../tools/random.ts";
import { readDatagram, readStream } from "./list.ts";

const PRINTABLE = /^[^\p{C}\p{Zl}\p{Zp}]+$/u;

/** A copy with some bytes changed, mostly to those that make false lengths and pointers, and at times cut short. */
function mutated(bytes, random) {
  const copy = bytes.slice(0, random.below(3) ? undefined : 1 + random.below(bytes.length));
  for (let left = random.below(5); left > 0; left--) {
    copy[random.below(copy.length)] = random.pick([0, 1, 10, 12, 27, 0x3f, 0x9b, 0xc0, 0xff, random.below(256)]);
  }
  return copy;
}

/** The same bytes, which throw once more than `budget.left` of them have been looked at, through any view. */
function metered(bytes, budget) {
  const spend = (count) => assert.ok((budget.left -= count) >= 0, "too much work");
  return new Proxy(bytes, {
    get(target, key) {
      if (key === "subarray") return (from, to) => metered(target.subarray(from, to), budget);
      if (key === "indexOf") {
        return (byte, from = 0) => {
          const at = target.indexOf(byte, from);
          return (spend((at < 0 ? target.length : at) - from), at);
        };
      }
      spend(1);
      return typeof target[key] === "function" ? target[key].bind(target) : target[key];
    },
  });
}

const answered = dns(["www.a.example"], [[dnsName("", 12), 5, dnsName("b", 16)], [
  dnsName("", 43),
  1,
  hex("01020304"),
]]);
const loops = [dns([dnsName("", 12)]), dns([dnsName("a", 12)]), dns([dnsName("a", 20), dnsName("b", 12)])];

const inStream = (ports, due) => (bytes, at, end) => readStream(bytes, at, end, { ports, due, readsAnswers: true });
const datagramContext = (ports, statedEnd) => ({ ports, statedEnd, side: 0, readsAnswers: true });
const inDatagram = (ports) => (bytes, at, end) => readDatagram(bytes, at, end, datagramContext(ports, end + (end & 1)));

const pointing = dns(["a.example"], [["b", 35, join(hex("0001 0002 00 00 00"), dnsName("c", 12))]], [[
  "",
  6,
  join(dnsName("d"), dnsName("e")),
]]);
const DNS_SAMPLES = [answered, pointing, ...loops];

/** Each has its parser, its samples, and how often it may look at a byte. A DNS pointer stands for up to 255 bytes. */
const PARSERS = {
  "DNS over UDP": [inDatagram(53), DNS_SAMPLES, 128],
  "DNS over UDP on another port": [inDatagram(5300), DNS_SAMPLES, 128],
  "DNS over TCP": [inStream(53), DNS_SAMPLES.map((message) => long(message)), 128],
  "TLS": [inStream(443), [1, 7, 1000].map((size) => records(clientHello("a.example", 20), size)), 8],
  "TDS": [inStream(1433), [preLogin(), preLogin(records(clientHello("a.example")), 30)], 8],
  "HTTP": [inStream(80), [post("a.example:80", "x"), request("b", { line: "CONNECT  http://u@[::1]:1/" })], 12],
  "a chunk": [inStream(80, "chunk"), [join("1f;a=b\r\n"), join("0\r\nA: b\r\n\r\n")], 4],
  "SOCKS": [inStream(1080), [socks4(), socks4("a.example"), ...socks5("a.example").map(([, said]) => said)], 8],
  "SOCKS behind its greeting": [inStream(1080, "socks"), socks5("a.example", "x").map(([, said]) => said), 8],
};

for (const [title, [parse, samples, looks]] of Object.entries(PARSERS)) {
  Deno.test(`reading ${title} does bounded work on mutations, and keeps to its bytes`, () => {
    const random = new Random(27);
    let readCount = 0;
    for (let round = 0; round < 1500; round++) {
      const bytes = mutated(random.pick(samples), random);
      const [first, second] = [0x00, 0x61].map((fill) => {
        const margin = new Uint8Array(64).fill(fill), budget = { left: 64 + looks * bytes.length };
        return parse(metered(join(margin, bytes, margin), budget), 64, 64 + bytes.length);
      });
      assert.deepEqual(first, second, `round ${round}`);
      assert.ok(!(first?.end <= 64), `round ${round} makes no progress`);
      for (const name of [...first?.names ?? [], ...first?.answers ?? []]) assert.match(name, PRINTABLE);
      readCount += +(first?.end !== undefined);
    }
    assert.ok(readCount > 100, `only ${readCount} were read`);
  });
}

const readWhole = (bytes) => readDatagram(bytes, 0, bytes.length, datagramContext(53, bytes.length));

Deno.test("a DNS name that loops is none, and counts that lie cost nothing", () => {
  for (const bytes of loops) {
    assert.equal(readWhole(metered(bytes, { left: 1000 })), undefined);
  }
  const lying = join(hex("0000 0000 ffff ffff ffff ffff"), dnsName("a.example"), hex("0001 0001"));
  assert.deepEqual(readWhole(metered(lying, { left: 100 })).names, ["a.example"]);
});

Deno.test("QUIC's keys are those of the examples in RFC 9001 and RFC 9369", () => {
  const frame = hex(`060040f1010000ed0303ebf8fa56f12939b9584a3896472ec40bb863cfd3e86804fe3a47f06a2b69484c000004130113
    02010000c000000010000e00000b6578616d706c652e636f6dff01000100000a00080006001d00170018001000070005
    04616c706e000500050100000000003300260024001d00209370b2c9caa47fbabaf4559fedba753de171fa71f50f1ce1
    5d43e994ec74d748002b0003020304000d0010000e0403050306030203080408050806002d00020101001c0002400100
    3900320408ffffffffffffffff05048000ffff07048000ffff0801100104800075300901100f088394c8f03e51570806 048000ffff`);
  const starts = {
    1: "c000000001088394c8f03e5157080000449e7b9aec34d1b1c98dd7689fb8ec11d242b123dc9bd8bab936b47d92ec356c",
    2: "d76b3343cf088394c8f03e5157080000449ea0c95e82ffe67b6abcdb4298b485dd04de806071bf03dceebfa162e75d6c",
  };
  for (const [version, start] of Object.entries(starts)) {
    const packet = quicInitial(frame, { version });
    assert.deepEqual(packet.subarray(0, 48), hex(start));
    assert.deepEqual(readWhole(packet).names, ["example.com"]);
  }
  assert.deepEqual(quicInitial(frame).subarray(-16), hex("e221af44860018ab0856972e194cd934"));
});

Deno.test("QUIC keeps small and plain notes for mutated frames and headers", () => {
  const random = new Random(27), hello = clientHello("a.example", 100);
  const endless = hex("02 00 00 ffffffffffffffff 00"), far = join(hex("06"), be.u32(0x8000ff00), hex("3f"));
  const samples = [cryptoFrame(hello), join(cryptoFrame(hello, 90), cryptoFrame(hello, 0, 90)), endless, far];
  let nameCount = 0;
  for (let round = 0; round < 150; round++) {
    const context = datagramContext(443, 0);
    for (let number = 0; number < 3; number++) {
      const whole = quicInitial(mutated(random.pick(samples), random), { number, version: 1 + round % 2 });
      const bytes = random.below(3) ? whole : join(mutated(whole.subarray(0, 24), random), whole.subarray(24));
      const names = readDatagram(bytes, 0, context.statedEnd = bytes.length, context)?.names ?? [];
      for (const name of names) assert.match(name, PRINTABLE);
      nameCount += names.length;
      const packed = JSON.stringify(context.notes ?? null);
      assert.ok(packed.length < 4096);
      context.notes = JSON.parse(packed) ?? undefined;
    }
  }
  assert.ok(nameCount > 30, `only ${nameCount} were read`);
});
