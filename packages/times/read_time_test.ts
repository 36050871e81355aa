import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import * as fc from "fast-check";
import { formatTime, parseTime } from "@capseek/codec";
import { readDuration, readTime, timeFormatter } from "./mod.ts";

const S = 1_000_000_000n;
const NOON = 1772366700n * S;
const place = (text, from, to, zone = "UTC") => {
  const time = readTime(text, zone);
  return time.within?.({ earliestNs: parseTime(from), latestNs: parseTime(to) }) ?? time;
};

Deno.test("readTime() reads one instant in every form", () => {
  const forms = `2026-03-01T13:05:00+01|2026-03-01 12:05:00 UTC|Mar  1, 2026 13:05:00.000000000 CET|20260301T120500Z
    Sun, 01 Mar 2026 12:05:00 GMT|Sun Mar  1 12:05:00 UTC 2026|[01/Mar/2026:07:05:00 -0500]|Mar  1 12:05:00|12:05
    1772366700000|1772366700000000|1772366700000000000|@1772366700|1772366700,0|2026/03/01 12:05|12:05 pm|13:05 UTC+1
    Mar 1, 2026 @ 12:05:00.000|Sun Mar 01 2026 13:05:00 GMT+0100 (Central European Standard Time)|01.03.2026 12:05
    \ufeff"2026-03-01\u00a012:05:00,000"|2026-03-01T07:05:00\u221205:00|March 1st, 2026 at 12:05\u202fPM|03/01-12:05:00.0
    Sunday, 01-Mar-26 12:05:00 GMT|2026-03-01 13:05:00 +0100 CET|2026-03-01 06:05 CST|2026-03-01 13:05 Europe/Berlin
    Sun 01 Mar 2026 12:05:00 PM UTC|2026-03-01T12:05:00.000000+0000|2026-03-01-12:05:00
    2026/060 12:05:00.000000|20260301120500|2026-03-01 12.05.00|Mar  1, 2026 13:05:00.0 W. Europe Standard Time
    Mar  1, 2026 08:05:00.0 Eastern Daylight Time|3/1 4:05 AM Pacific Standard Time`;
  for (const text of forms.split(/\||\n */)) {
    assert.equal(place(text, "2026-03-01T12:00Z", "2026-03-01T12:10Z"), NOON, text);
  }
  assert.deepEqual(readTime("+4m60s"), { afterFirstNs: 300n * S });
  assert.equal(readTime("20260302"), 20260302n * S);
  assert.equal(readTime("2016-12-31T23:59:60Z"), 1483228800n * S);
  assert.equal(readTime("2026-03-01 17:35 IST", "Asia/Kolkata"), NOON);
  assert.equal(readTime("13/3/2026", "UTC"), readTime("03/13/2026-00:00:00.0", "UTC"));
});

Deno.test("readTime() agrees with parseTime()", () => {
  for (const clock of ["", "T12:05", " 24:00", "t12:05:07", " 12:05:07,1234567891"]) {
    for (const zone of ["", "z", " Z", "+0130", "-05:00", " -05:00"]) {
      for (const text of [`2026-03-01${clock}${zone}`, `0050-03-01${clock}${zone}`]) {
        assert.equal(readTime(text), parseTime(text), text);
      }
    }
  }
});

Deno.test("readTime() refuses what is ambiguous or wrong, and says why", () => {
  for (
    const [text, why] of [
      ["3/5/2024", /2024-03-05T.* or 2024-05-03T/],
      ["2026-03-29 02:30", /does not exist.*\+01:00 or .*\+02:00/],
      ["2026-10-25 02:30", /ambiguous.*\+02:00 or .*\+01:00/],
      ["2026-03-01 12:00 IST", /\+05:30 or \+02:00/],
      ["Mon, 01 Mar 2026 12:05:00 GMT", /weekday/],
      ["2026-02-30", /no such day/],
      ...["", "soon", "25:00", "12:61", "+x", "12:05 +99", "12:05 13:05"].map((text) => [text, /Expected a time such/]),
    ]
  ) assert.throws(() => readTime(text, "Europe/Berlin"), why, text);
  assert.throws(() => timeFormatter("Berlin"), /Europe\/Berlin/);
});

Deno.test("readTime() places a time in a capture that crosses midnight", () => {
  const span = ["2025-12-31T23:50:30Z", "2026-01-01T00:10Z"];
  assert.equal(place("23:50", ...span), parseTime("2025-12-31T23:50Z"));
  assert.equal(place("00:30", ...span), parseTime("2026-01-01T00:30Z"));
  assert.equal(place("Jan 1 00:05:00", ...span), parseTime("2026-01-01T00:05Z"));
  assert.equal(place("Dec 31 23:00:00", span[1], span[1]), parseTime("2025-12-31T23:00Z"));
  assert.throws(() => place("23:50", span[0], "2026-01-02T00:00Z"), /2025-12-31T23:50.* or 2026-01-01T23:50/);
});

Deno.test("readDuration() adds up its terms", () => {
  for (const text of ["90", "90s", "1.5m", "1,5m", "1m30s", "1min 30 sec", "90000000µs"]) {
    assert.equal(readDuration(text), 90n * S, text);
  }
  assert.equal(readDuration("-2h 5min"), -7500n * S);
  for (const text of ["", "-", "1m30", "s", "1x", "1.2.3"]) assert.throws(() => readDuration(text), /Expected/, text);
});

Deno.test("timeFormatter() prints what reads back as the same instant", () => {
  assert.equal(timeFormatter(), formatTime);
  for (const zone of ["europe/berlin", "America/St_Johns", "Australia/Lord_Howe", "-03:30", "local"]) {
    const format = timeFormatter(zone);
    const times = fc.oneof(...[2n ** 62n, 2n ** 72n].map((max) => fc.bigInt({ min: -max, max })));
    fc.assert(fc.property(times, (ns) => readTime(format(ns)) === ns), { seed: 1 });
  }
});

Deno.test("readTime() reads what GNU date prints", { ignore: Deno.build.os !== "linux" }, () => {
  for (const TZ of ["UTC", "CET-1", "EST5", "IST-5:30"]) {
    for (const form of [[], ["-R"], ["-Ins"], ["--rfc-3339=seconds"]]) {
      const text = String(execFileSync("date", ["-d@1772366700", ...form], { env: { TZ, LC_ALL: "C" } }));
      assert.equal(readTime(text, "Asia/Kolkata"), NOON, text);
    }
  }
});
