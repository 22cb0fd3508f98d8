// `newspump stats`: how each peer has fared over a period, and its articles and bytes for each day.

import { EXIT, type ExitCode } from "../../base/errors.ts";
import { getOrSet } from "../../base/maps.ts";
import { DAY, iso, SECOND } from "../../base/units.ts";
import { printJson, printMore } from "../../observe/output.ts";
import { formatDays, formatReport, type PeerStats } from "../../observe/stats-text.ts";
import {
  addLine,
  COLUMNS,
  commonestFirst,
  delayOf,
  offersOf,
  type Totals,
  zeroTotals,
} from "../../outcomes/totals.ts";
import { dateOf, keptPeriod, type Period, readTotals } from "../../outcomes/totals-files.ts";
import { statusOf } from "../../runtime/opened-queue.ts";
import type { Arguments } from "../arguments.ts";
import { openQueue, requireKnown } from "../open-queue.ts";
import { periodOf } from "../options.ts";

const USUAL_SPAN = 7 * DAY;

export async function main(args: Arguments): Promise<ExitCode> {
  const period = askedPeriod(args);
  const opened = await openQueue(args);
  const status = await statusOf(opened).finally(() => opened.state?.close());
  const all = new Map<string, PeerStats>();
  const statsOf = (peer: string): PeerStats =>
    getOrSet(all, peer, () => ({ peer, days: new Map(), total: zeroTotals(), backlog: 0 }));
  for (const { name, account } of status.peers) statsOf(name).backlog = account.pending;
  await readTotals(opened.record, period, status.slots ?? [], (line) => {
    const { days, total } = statsOf(line.peer);
    for (const sum of [total, getOrSet(days, dateOf(line.time), zeroTotals)]) addLine(sum, line);
  });
  requireKnown(args, [...all.keys()], args.operands);
  const stats = args.operands.length > 0 ? args.operands.map(statsOf) : [...all.values()];
  if (args.has("json")) {
    const times = { since: dateOf(period.since), from: new Date(period.since).toISOString() };
    printJson({
      ...times,
      until: period.until < Infinity ? iso(period.until) : null,
      peers: Object.fromEntries(stats.map(jsonOf)),
    });
  } else
    await printMore(
      formatReport(stats, period) + (args.has("yesterday") ? "" : stats.map(formatDays).join("")),
    );
  return EXIT.ok;
}

function askedPeriod(args: Arguments): Period {
  const now = Date.now();
  if (!args.has("yesterday")) return keptPeriod(periodOf(args, USUAL_SPAN), now);
  if (args.has("since") || args.has("until")) throw args.misuse("--yesterday stands for --since and --until");
  const today = Date.parse(dateOf(now));
  return { since: today - DAY, until: today };
}

function jsonOf({ peer, days, total, backlog }: PeerStats): [string, object] {
  const counts = (totals: Totals): object =>
    Object.fromEntries(COLUMNS.map((column) => [column, totals[column]]));
  const seconds = (time: number | undefined): number | null =>
    time === undefined ? null : Math.round(time) / SECOND;
  return [
    peer,
    {
      ...counts(total),
      deferrals: total.deferrals,
      accepted_share: offersOf(total) > 0 ? total.accepted / offersOf(total) : null,
      delay_median_seconds: seconds(delayOf(total, 0.5)),
      delay_95_seconds: seconds(delayOf(total, 0.95)),
      trouble_seconds: seconds(total.trouble),
      backlog,
      backlog_peak: total.backlog,
      rejections: Object.fromEntries(commonestFirst(total.reasons)),
      days: Object.fromEntries([...days].map(([date, totals]) => [date, counts(totals)])),
    },
  ];
}
