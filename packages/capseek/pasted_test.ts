import assert from "node:assert/strict";
import { readPasted } from "./pasted.ts";

const ID = "1:LQU9qZlK+B5F3KDmev6m5PMibrg=";
const EVE = '{"timestamp":"2023-11-14T22:13:20+0000","src_ip":"10.0.0.1","alert":{"signature":"curl --data"}}';
const ZEEK = "1700000000.000000 CHhAvVGS1DHFjwGM9 10.0.0.1 40000 10.0.0.2 80 tcp http 0.5";
const FAST = "11/14/2023-22:13:20.000000  [**] [1:1:1] x [**] [Priority: 3] {TCP} 10.0.0.1:40000 -> 10.0.0.2:80";

Deno.test("readPasted tells what people paste", () => {
  const cases = [
    [" 10.0.0.7\u200b\n", /^Address$/, "--host", "10.0.0.7"],
    ["10.0.0[.]7", /^Address$/, "--host", "10.0.0.7"],
    ["10.0.0.256", /^Address$/, "--host", "10.0.0.256"],
    ["10.1.0.0/16", /^Network/, "--host", "10.1.0.0/16"],
    ["2001:db8::1", /^Address$/, "--host", "2001:db8::1"],
    ["[2001:db8::1]:80", /and port/, "--host", "[2001:db8::1]:80"],
    ["hxxp://10.0.0.7:8080/a,b", /and port/, "--host", "10.0.0.7:8080"],
    ["10.0.0.7/gate.php", /^Address$/, "--host", "10.0.0.7"],
    ['"10.0.0.7", 10.0.0.8', /^Any/, "--host", "10.0.0.7,10.0.0.8"],
    ["10.0.0.7.", /^Address$/, "--host", "10.0.0.7"],
    ["10.0.0.7.443", /and port/, "--host", "10.0.0.7:443"],
    ["10.0.0.7-10.0.0.9", /^Address$/, "--host", "10.0.0.7-10.0.0.9"],
    ...["10.0.0.7:5 -> 10.0.0.8:80", "10.0.0.7.5 > 10.0.0.8.80:", "10.0.0[.]7:5 → 10.0.0.8:80"]
      .map((text) => [text, /^Between/, "--host", "10.0.0.7:5", "--host", "10.0.0.8:80"]),
    ["dns.google", /^Domain/, "--name", "dns.google"],
    ...["http.request", "tcp.analysis.retransmission", "len > 100"].map((text) => [text, /filter/, "--filter", text]),
    ["cafe.de", /^Domain/, "--name", "cafe.de"],
    ["1.2.3.example", /^Domain/, "--name", "1.2.3.example"],
    ["hxxps[://]WWW.Example[.]com/a?b=1,2", /^Domain of the URL, with any path/, "--name", "www.example.com"],
    ["bücher.example. *.b.example", /^Any/, "--name", "bücher.example,b.example"],
    [ID, /^Community ID/, "--community-id", ID],
    ["443", /^Port/, "--port", "443"],
    ["00-00-0c-00-00-01", /^MAC/, "--filter", "ether host 00:00:0c:00:00:01"],
    ...[EVE, EVE.slice(0, 30), ZEEK, ZEEK.replaceAll(" ", "\t"), FAST].map((line) => [line, /record/, "--log", line]),
    ...["tcp", "host 10.0.0.1 and port 80", "ip.addr==10.0.0.1", "tcp[13] & 2 != 0"]
      .map((text) => [text, /filter/, "--filter", text]),
    ...["password", "wrong password", ","].map((text) => [text, /^Text/, "--stream-contains", text, "--ignore-case"]),
    ['"tcp"', /^Text/, "--stream-contains", "tcp", "--ignore-case"],
    ["ab".repeat(32), /^Indicator/, "--indicator", "ab".repeat(32)],
    [`MD5: ${"ab".repeat(16)}`, /^Indicator/, "--indicator", "ab".repeat(16)],
    [`sha256:${"ab".repeat(32)}`, /^Indicator/, "--indicator", "ab".repeat(32)],
    ["ab".repeat(64), /^Indicator/, "--indicator", "ab".repeat(64)],
    ["10.0.0.1 a.example", /^Any of 2 indicators/, "--indicator", "10.0.0.1,a.example"],
  ];
  for (const [text, meaning, ...words] of cases) {
    assert.deepEqual(readPasted(text).words, words, text);
    assert.match(readPasted(text).meaning, meaning, text);
  }
  assert.deepEqual(readPasted("a.example --port 443").words, ["--name", "a.example"]);
  assert.equal(readPasted("a.example --port 443").rest, " --port 443");
  assert.deepEqual(readPasted("--port 53").words, []);
  assert.throws(() => readPasted("@list.txt"), /paste what it has/);
});
