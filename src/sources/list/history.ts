// INN's history file as a list: every article that the site has, in the order of arrival, whatever its store.
//
//   [HASH] TAB ARRIVED~EXPIRES~POSTED TAB @TOKEN@
//
// The times are in seconds. A line without a token is of an article that was rejected or has expired.

import type { Octets } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { ListEntries } from "./list-parser.ts";

const LINE = /^\[[0-9A-F]{32}\]\t(\d+)~[-\d~]*(?:\t(@[0-9A-F]{36}@)?)?\s*$/i;

/** From `since` on, and before `until`. */
export interface Period {
  since?: number;
  until?: number;
}

export function isHistory(head: Octets): boolean {
  return /^\[[0-9A-F]{32}\]\t\d+~/i.test(head);
}

/** Leaves only the tokens of whole lines, so that each keeps its number. `before` lines came before `text`. */
export function tokensOfHistory(
  text: Octets,
  { since = -Infinity, until = Infinity }: Period,
  before: number,
): { text: Octets; badLines: ListEntries["badLines"] } {
  const badLines: ListEntries["badLines"] = [];
  const tokens = text.split("\n").map((line, index) => {
    const [matched, seconds, token = ""] = LINE.exec(line) ?? [];
    if (matched === undefined && line.trim() !== "")
      badLines.push({
        line: before + index + 1,
        cause: "the line is not one of INN's history, or is cut short",
      });
    const arrived = Number(seconds) * SECOND;
    return since <= arrived && arrived < until ? token : "";
  });
  return { text: tokens.join("\n"), badLines };
}
