// `newspump status`: asks the queue and any running instances how each peer and source stands.

import { sleep } from "../../base/clock.ts";
import { EXIT, type ExitCode } from "../../base/errors.ts";
import { plural, SECOND } from "../../base/units.ts";
import { ConfigError } from "../../config/config-files.ts";
import { printJson, printMore } from "../../observe/output.ts";
import { statusJson } from "../../observe/status.ts";
import { formatPeers, formatStatus } from "../../observe/status-text.ts";
import { sumBy, type Totals } from "../../outcomes/totals.ts";
import { lastDay, readTotals } from "../../outcomes/totals-files.ts";
import { lastGood } from "../../runtime/last-good.ts";
import { type OpenedQueue, statusOf } from "../../runtime/opened-queue.ts";
import { Stop } from "../../runtime/stop.ts";
import type { Arguments } from "../arguments.ts";
import { openQueue, requireKnown } from "../open-queue.ts";
import { whereabouts } from "../options.ts";

const CLEAR_SCREEN = "\x1b[H\x1b[2J";

export async function main(args: Arguments): Promise<ExitCode> {
  const watching = args.has("watch") ? new Stop() : undefined;
  let mistake: ConfigError | undefined;
  // A mistake in the configuration is just when the feed must be looked at.
  const open = (): Promise<OpenedQueue> =>
    openQueue(args).catch((error) => {
      const files = error instanceof ConfigError && lastGood(whereabouts(args));
      if (!files) throw error;
      mistake = error;
      return openQueue(args, { files });
    });
  let opened = await open();
  try {
    do {
      const text = await show(args, opened);
      const frame = !watching || text === "" ? "" : process.stdout.isTTY ? CLEAR_SCREEN : "\n";
      if (!(await printMore(frame + (frame === CLEAR_SCREEN ? firstScreen(text) : text))) || !watching) break;
      await sleep(SECOND, watching.soft);
      if (!opened.state) opened = await open();
    } while (!watching.soft.aborted);
  } finally {
    await opened.state?.close();
  }
  if (mistake) throw mistake;
  return EXIT.ok;
}

/** Prints the JSON, or returns the text. */
async function show(args: Arguments, opened: OpenedQueue): Promise<string> {
  const named = args.operands;
  const status = await statusOf(opened);
  requireKnown(
    args,
    status.peers.map(({ name }) => name),
    named,
  );
  const period = lastDay(Date.now());
  const recent = named.length > 0 ? new Map<string, Totals>() : undefined;
  if (recent) {
    status.peers = status.peers.filter(({ name }) => named.includes(name));
    await readTotals(opened.record, period, status.slots ?? [], (line) =>
      sumBy([line], ({ peer }) => peer, recent),
    );
  }
  if (!args.has("json")) return recent ? formatPeers(status, recent, period) : formatStatus(status);
  printJson(statusJson(status, recent));
  return "";
}

/** The rest would scroll its start, which has the trouble, out of sight. */
function firstScreen(text: string): string {
  const lines = text.trimEnd().split("\n");
  const room = (process.stdout.rows || Infinity) - 1;
  if (lines.length <= room) return text;
  return [...lines.slice(0, room - 1), `and ${plural(lines.length - room + 1, "more line")}\n`].join("\n");
}
