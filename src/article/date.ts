// Reads a Date header in the spellings that Usenet has had since 1980:
//
//   Sat, 19 Dec 2026 17:53:49 +0100 (CET)    RFC 5322, with or without weekday, seconds and century
//   Friday, 19-Nov-82 16:14:55 EST           RFC 850
//   Fri Nov 19 16:14:55 1982                 ctime, as A News and early B News wrote it
//   1998/10/06   2026-12-19T17:53:49Z        as archives rewrote it

import type { Octets } from "../base/octets.ts";
import { MINUTE } from "../base/units.ts";

const MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/** Hours east of Greenwich. Any other name counts as UTC, as RFC 5322 has it for the unknown. */
const ZONES = new Map(
  Object.entries({
    "-10": "hst hast",
    "-9": "yst akst hdt hadt",
    "-8": "pst ydt akdt",
    "-7": "mst pdt",
    "-6": "cst mdt",
    "-5": "est cdt",
    "-4": "ast edt",
    "-3.5": "nst",
    "-3": "adt",
    "-2.5": "ndt",
    "1": "bst cet met mez mewt west",
    "2": "cest ces mest mesz mezt eet sast",
    "3": "eest msk",
    "4": "msd",
    "8": "hkt sgt awst wst wast cct",
    "9": "jst kst kdt wadt",
    "9.5": "acst cast",
    "10": "aest east",
    "10.5": "acdt cadt",
    "11": "aedt eadt",
    "12": "nzst",
    "13": "nzdt",
  }).flatMap(([hours, names]) => names.split(" ").map((name) => [name, Number(hours)] as const)),
);

const TIME =
  /(?<!\d)(\d\d?):(\d\d?)(?::(\d\d?)(?:\.\d+)?)? *([ap]m\b)? *(?:(?:gmt|utc?)? *([+-])(\d\d?):?(\d\d)?\b)?/;
/** After a month's name and a year, so that it is not the date. */
const DOTTED_TIME = /^([^:]*[a-z]{3}[ -]+\d{2,4},? +)(\d\d?(?:\.\d\d){1,2})\b/;
const YEAR_FIRST = /\b(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)/;
const MONTH_FIRST = /\b(\d\d?)\/(\d\d?)\/(\d{4}|\d\d)\b/;

/** Milliseconds since 1970, or undefined if the text is no date. */
export function parseDate(written: Octets): number | undefined {
  const text = written
    .slice(0, 200)
    .toLowerCase()
    .replace(/\([^)]*\)?/g, " ")
    .replace(DOTTED_TIME, (_, before, time) => before + time.replaceAll(".", ":"));
  const time = TIME.exec(text);
  const rest = time ? text.replace(time[0], " ") : text;
  const words = rest.match(/[a-z]+/g) ?? [];
  const day = readDay(rest, words);
  if (day === undefined) return undefined;

  const [, hour = "0", minute = "0", second = "0", half, sign, zoneHours, zoneMinutes = "0"] = time ?? [];
  const hours = half ? (Number(hour) % 12) + (half === "pm" ? 12 : 0) : Number(hour);
  if (hours > 24 || Number(minute) > 59 || Number(second) > 61) return undefined;
  const named = words.map((word) => ZONES.get(word)).find((zone) => zone !== undefined) ?? 0;
  const east = sign
    ? Number(`${sign}1`) * (60 * Number(zoneHours) + Number(zoneMinutes))
    : 60 * (named + (words.some((word) => word === "dst") ? 1 : 0));
  return day + (60 * hours + Number(minute) - east) * MINUTE + Number(second) * 1000;
}

function readDay(text: string, words: readonly string[]): number | undefined {
  const iso = YEAR_FIRST.exec(text);
  if (iso) return midnight(Number(iso[1]), Number(iso[2]), Number(iso[3]));
  const american = MONTH_FIRST.exec(text);
  if (american) return midnight(Number(american[3]), Number(american[1]), Number(american[2]));
  const month = words.map((word) => MONTHS.indexOf(word.slice(0, 3)) + 1).find((number) => number > 0);
  const [first, second] = (text.match(/\d+/g) ?? []).map(Number);
  if (month === undefined || first === undefined || second === undefined) return undefined;
  return first > 31 ? midnight(first, month, second) : midnight(second, month, first);
}

function midnight(written: number, month: number, day: number): number | undefined {
  // Programs that counted years from 1900 wrote 2000 as 100 or as 19100.
  const short = written >= 19_100 && written < 19_200 ? written - 19_000 : written;
  const year = short < 50 ? 2000 + short : short < 1000 ? 1900 + short : short;
  const date = new Date(Date.UTC(year, month - 1, day));
  const real = date.getUTCMonth() === month - 1 && date.getUTCDate() === day;
  return real && year >= 1970 && year <= 9999 ? date.getTime() : undefined;
}
