// The format of A News, from before articles had headers: five lines, and the body right after them.
//
//   Aalpha.101
//   misc.test
//   beta!alpha!ann
//   Wed May  5 10:00:00 1982
//   Tape drives

import type { Octets } from "../base/octets.ts";
import { parseDate } from "./date.ts";

const FIELDS = ["Article-I.D.", "Newsgroups", "Path", "Date", "Subject"];
const LINES =
  /^A([!-9;-~]{1,250})\r?\n([!-9;-~][^\r\n:]*)\r?\n([^\r\n]+)\r?\n([^\r\n]+)\r?\n([^\r\n]*)(?:\r?\n|$)/;

/** Undefined if `text` does not start as such an article does. */
export function readANews(text: Octets): { fields: Octets[]; body: Octets } | undefined {
  const [lines, ...values] = LINES.exec(text) ?? [];
  if (lines === undefined || parseDate(values[3] as Octets) === undefined) return undefined;
  return { fields: FIELDS.map((name, line) => `${name}: ${values[line]}`), body: text.slice(lines.length) };
}
