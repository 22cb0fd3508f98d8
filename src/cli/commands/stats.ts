// `newspump stats`: articles by outcome, and bytes, for each peer and day.

import { EXIT, type ExitCode } from "../../base/errors.ts";
import { printable } from "../../base/octets.ts";
import { DAY, formatSize } from "../../base/units.ts";
import { moment } from "../../config/values.ts";
import { printJson, printMore } from "../../observe/output.ts";
import { formatTable, shortCount } from "../../observe/text-layout.ts";
import { COLUMNS, dateOf, readTotals, sumBy, type Totals, zeroTotals } from "../../outcomes/totals.ts";
import { ENDINGS } from "../../queue/account.ts";
import type { Arguments } from "../arguments.ts";
import { openQueue, requireKnown } from "../open-queue.ts";

const USUAL_SPAN = 7 * DAY;

interface PeerStats {
  peer: string;
  days: [date: string, Totals][];
  total: Totals;
}

export async function main(args: Arguments): Promise<ExitCode> {
  const since = dateOf(Math.max(0, args.parsed("since", moment) ?? Date.now() - USUAL_SPAN));
  const { state, record, urls } = await openQueue(args);
  // A running instance saves its totals when it is asked.
  await state?.ask("status").finally(() => state.close());
  const lines = readTotals(record, Date.parse(since));
  const known = [...new Set([...urls.keys(), ...lines.map(({ peer }) => peer)])];
  requireKnown(args, known, args.operands);
  const stats = (args.operands.length > 0 ? args.operands : known).map((peer): PeerStats => {
    const own = lines.filter((line) => line.peer === peer);
    return {
      peer,
      days: [...sumBy(own, ({ time }) => dateOf(time))],
      total: sumBy(own, () => peer).get(peer) ?? zeroTotals(),
    };
  });
  if (args.has("json")) printJson({ since, peers: Object.fromEntries(stats.map(jsonOf)) });
  else await printMore(stats.map((one) => textOf(one, since)).join("\n"));
  return EXIT.ok;
}

function jsonOf({ peer, days, total }: PeerStats): [string, object] {
  const counts = (totals: Totals): object =>
    Object.fromEntries(COLUMNS.map((column) => [column, totals[column]]));
  return [
    peer,
    { ...counts(total), days: Object.fromEntries(days.map(([date, totals]) => [date, counts(totals)])) },
  ];
}

/** With one space between the columns, so that they fit a terminal. */
function textOf({ peer, days, total }: PeerStats, since: string): string {
  if (days.length === 0) return `${printable(peer)}: nothing since ${since}\n`;
  const rows = [...days, ...(days.length > 1 ? [["total", total] as const] : [])].map(([date, totals]) => [
    date,
    ...ENDINGS.map((ending) => shortCount(totals[ending])),
    formatSize(totals.bytes),
  ]);
  return `${printable(peer)}\n${formatTable([["day (UTC)", ...ENDINGS, "sent"], ...rows], (column) => column > 0, " ")}`;
}
