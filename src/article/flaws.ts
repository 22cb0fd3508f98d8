// What innd rejects an article for, however it is configured. The rules are those of INN 2.7 (innd/art.c,
// lib/messageid.c and lib/date.c), and test/article/innd-flaws.test.ts compares them with the real thing.

import type { Octets } from "../base/octets.ts";
import { MAX_MESSAGE_ID } from "../nntp/message-id.ts";
import { isNamed, nameOf, valueIn, writtenValue } from "./fields.ts";
import { listItems } from "./headers.ts";

export const REQUIRED_FIELDS = ["Date", "From", "Message-ID", "Newsgroups", "Path", "Subject"] as const;

/** The characters of an atom (RFC 5322, 3.2.3), for use between brackets. */
export const ATEXT = "\\w!#$%&'*+/=?^`{|}~-";
const DOT_ATOM = `[${ATEXT}]+(?:\\.[${ATEXT}]+)*`;
const STRICT_ID = new RegExp(`^<${DOT_ATOM}@(?:${DOT_ATOM}|\\[["(),.:;<@${ATEXT}]*\\])>$`);

const MONTHS = "january february march april may june july august september october november december".split(
  " ",
);
/** Anything up to a comma or a digit is taken for the weekday. */
const DATE =
  /^[^\d,]*,? *(\d\d?) *([a-z]+\.?) *(\d{4}|\d{2,3}(?!\d)) *(\d\d?) *: *(\d\d?) *(?:: *(\d\d?)|(?![:\d ]))(.*)/;
/** An unknown zone counts as UTC. Only a sign with no number after it is refused. */
const BAD_ZONE = /^(?: *(?:[+-]\d{1,5}|[a-z]{1,4}(?![a-z])))* *[+-](?!\d)/;

/** RFC 5536, 3.1.3 allows fewer message-ids than NNTP does. */
export function isStrictId(id: Octets): boolean {
  return id.length <= MAX_MESSAGE_ID && STRICT_ID.test(id);
}

export function inndReadsDate(value: Octets): boolean {
  const text = value
    .slice(0, 200)
    .toLowerCase()
    .replace(/\([^)]*\)?|\t/g, " ");
  const [, day, name = "", written, hour, minute, second = "0", zone = ""] = DATE.exec(text) ?? [];
  const month = MONTHS.findIndex((full) => full === name || full.slice(0, 3) === name.replace(".", ""));
  const year = Number(written) + (Number(written) < 50 ? 2000 : Number(written) < 1000 ? 1900 : 0);
  const real =
    month >= 0 && year >= 1970 && new Date(Date.UTC(year, month, Number(day))).getUTCMonth() === month;
  return real && Number(hour) < 24 && Number(minute) < 60 && Number(second) <= 60 && !BAD_ZONE.test(zone);
}

/** A name with no space in it, a colon, and a space. */
export function isWellFormed(field: Octets): boolean {
  return /^[^:]?[^: \t]*:[ \t]/.test(field) && !field.includes("\0");
}

/** Where the first field of that name is that innd does not take for empty, or -1. */
export function firstFilled(fields: readonly Octets[], name: string): number {
  return fields.findIndex((field) => isNamed(field, name) && writtenValue(field) !== "");
}

/** innd takes spaces around it, but no folding. */
export function hasSoundId(fields: readonly Octets[]): boolean {
  return (
    isStrictId(valueIn(fields, "Message-ID") ?? "") &&
    !fields[firstFilled(fields, "Message-ID")]?.includes("\n")
  );
}

/** In words that follow "it has". `hasBody` is whether an empty line ends the fields. */
export function flawOf(fields: readonly Octets[], hasBody: boolean): string | undefined {
  const odd = fields.find((field) => !isWellFormed(field));
  if (odd !== undefined) {
    const name = nameOf(odd)?.slice(0, 40);
    if (name === undefined) return "a header line that is no field";
    return `${odd.includes("\0") ? "a NUL in" : "a wrong space or none at the colon of"} its "${name}" header`;
  }
  if (!hasBody) return "no empty line after its headers";
  for (const name of REQUIRED_FIELDS) {
    const first = firstFilled(fields, name);
    if (first < 0) return `no "${name}" header`;
    if (fields.findLastIndex((field) => isNamed(field, name)) > first)
      return `more than one "${name}" header`;
  }
  if (!hasSoundId(fields)) return 'a malformed "Message-ID" header';
  if (valueIn(fields, "Path") === undefined) return 'a blank "Path" header';
  for (const name of ["Date", "Injection-Date"]) {
    if (firstFilled(fields, name) >= 0 && !inndReadsDate(valueIn(fields, name) ?? ""))
      return `an unreadable "${name}" header`;
  }
  const groups = valueIn(fields, "Newsgroups");
  if (groups?.includes(":") || listItems(groups).length === 0) return 'a malformed "Newsgroups" header';
  const distribution = fields[firstFilled(fields, "Distribution")];
  return distribution && writtenValue(distribution).startsWith(",")
    ? 'a malformed "Distribution" header'
    : undefined;
}
