// What `newspump stats` prints for people. It fits 80 columns, so that it reads well in a mail.

import { formatCount, formatDuration, formatSize } from "../base/units.ts";
import { offersOf, type Totals } from "../outcomes/totals.ts";
import type { Period } from "../outcomes/totals-files.ts";
import { ENDINGS } from "../queue/account.ts";
import { formatNarrowTable, formatTable, shortCount, wrap } from "./text-layout.ts";
import * as words from "./wording.ts";

const SHOWN_REASONS = 3;
/** The width of a count before its reason. */
const COUNT = 9;
const LEGEND =
  "Accepted is the share of the offers, and so how often this site was first. Median and 95% are of the time from " +
  "queueing to acceptance. The backlog is as it is now, and peak is its highest in that time.";

export interface PeerStats {
  peer: string;
  /** By date. */
  days: Map<string, Totals>;
  total: Totals;
  /** How many entries wait now. */
  backlog: number;
}

/** Those that were longest in trouble come first. */
export function formatReport(stats: readonly PeerStats[], period: Period): string {
  const peers = stats.toSorted((one, other) => other.total.trouble - one.total.trouble);
  const rows = peers.map(({ peer, total, backlog }) => [
    ...[peer, shortCount(offersOf(total)), words.acceptedShare(total)],
    ...[0.5, 0.95].map((share) => words.describeDelay(total, share)),
    total.trouble > 0 ? formatDuration(total.trouble) : "-",
    ...[backlog, total.backlog].map(shortCount),
  ]);
  const heading = ["peer", "offers", "accepted", "median", "95%", "trouble", "backlog", "peak"];
  return [
    `Feeds ${words.describePeriod(period)}\n`,
    formatNarrowTable([heading, ...rows], (column) => column > 0),
    ...peers.map(notesOn).filter(Boolean),
    wrap(LEGEND, 0),
  ].join("\n");
}

function notesOn({ peer, total }: PeerStats): string {
  const deferrals = total.deferrals > 0 && `${formatCount(total.deferrals)} deferred`;
  const told = [words.counts(total, ["rejected", "missing", "expired", "failed"]), deferrals].filter(Boolean);
  if (told.length === 0) return "";
  const { shown, rest } = words.mainReasons(total, SHOWN_REASONS);
  return [
    wrap(`${peer}: ${told.join(", ")}`),
    ...shown.map(([count, reason]) => wrap(`${shortCount(count).padStart(COUNT)}  ${reason}`, COUNT + 2)),
    rest ? `${" ".repeat(COUNT + 2)}${rest}\n` : "",
  ].join("");
}

/** With one space between the columns, so that they fit. */
export function formatDays({ peer, days, total }: PeerStats): string {
  if (days.size === 0) return "";
  const rows = [...days, ...(days.size > 1 ? [["total", total] as const] : [])].map(([date, totals]) => [
    date,
    ...ENDINGS.map((ending) => shortCount(totals[ending])),
    formatSize(totals.bytes),
  ]);
  return `\n${wrap(peer)}${formatTable([["day (UTC)", ...ENDINGS, "sent"], ...rows], (column) => column > 0, " ")}`;
}
