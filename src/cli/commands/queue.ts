// `newspump queue`: lists, retries, purges, filters, pauses, moves and exports the entries that wait.

import { EXIT, type ExitCode } from "../../base/errors.ts";
import { printable, printableJson, toText } from "../../base/octets.ts";
import { plural } from "../../base/units.ts";
import { oneOf, wholeNumber } from "../../config/values.ts";
import { printJson, printMore, warn } from "../../observe/output.ts";
import { movedLastKnown } from "../../observe/peer-status.ts";
import type { Status } from "../../observe/status.ts";
import { type Entry, plainId } from "../../queue/bundle.ts";
import { EXPIRY, marksOnly } from "../../queue/queue.ts";
import type { OpenedQueue } from "../../runtime/opened-queue.ts";
import { allEntries, missingEntries, purgeSaved, waitingEntries } from "../../runtime/opened-queue.ts";
import { isPeerName } from "../../sources/list/list-parser.ts";
import { parseOrigin } from "../../spool/reference.ts";
import { describeReference } from "../../spool/stores/table.ts";
import type { Arguments } from "../arguments.ts";
import { knownPeers, openQueue } from "../open-queue.ts";

const ACTIONS = ["list", "retry", "purge", "filter", "drop", "pause", "resume", "move", "export"] as const;
type Change = Exclude<(typeof ACTIONS)[number], "list" | "filter" | "drop" | "move" | "export">;

export async function main(args: Arguments): Promise<ExitCode> {
  const [written = "", ...operands] = args.operands;
  const action = args.read("the action", written, oneOf(ACTIONS));
  const isId = (operand: string): boolean => action === "drop" && /^<|^-$|@/.test(operand);
  const named = operands.filter((operand) => !isId(operand));
  if (action === "drop" && !operands.some(isId))
    throw args.misuse("give the message-ids to drop, or - to read them from stdin");
  if (args.has("dry-run") && action !== "filter" && action !== "drop")
    throw args.misuse("--dry-run is for filter and drop");
  if (action === "export" && named.length !== 1)
    throw args.misuse("name the one peer whose entries to export");
  if (action === "move" && (named.length !== 2 || named[0] === named[1]))
    throw args.misuse("name the old peer and then the new one");
  if (named.length === 0 && !args.has("all") && action !== "list" && action !== "retry") {
    throw args.misuse(`name the peers to ${action === "drop" ? "drop them for" : action}, or say --all`);
  }
  if (args.has("missing") && (args.has("failed") || (action !== "list" && action !== "export")))
    throw args.misuse("--missing is for list and export, without --failed");
  const opened = await openQueue(args, { create: action === "pause" });
  const { state } = opened;
  try {
    const known = await knownPeers(args, opened, action === "move" ? named.slice(0, 1) : named);
    const peers = named.length > 0 ? named : known;
    const entries = (peer: string): AsyncIterable<Entry[]> =>
      args.has("missing") ? missingEntries(opened, peer) : waitingEntries(opened, peer, args.has("failed"));

    if (action === "export") {
      const { exportEntries } = await import("../../observe/export.ts");
      const [peer = ""] = peers;
      const chosen = args.has("missing") || args.has("failed") ? entries(peer) : allEntries(opened, peer);
      const [file, articles] = [args.text("output"), args.text("articles")];
      return await exportEntries(chosen, { file, articles, print: printMore, warn });
    }
    if (action === "filter" || action === "drop") {
      const { dropIds, filterBacklog, idsOf, whileReleased } = await import("../queue-filter.ts");
      const ids = await idsOf(args, operands.filter(isId));
      return await whileReleased(args, opened, () =>
        action === "filter" ? filterBacklog(args, opened, peers) : dropIds(args, opened, peers, ids),
      );
    }
    if (action === "list") await list(args, peers, entries);
    else if (action === "move") await move(args, opened, ...(peers as [string, string]));
    else await change(args, action, peers, opened);
    return EXIT.ok;
  } finally {
    await state?.close();
  }
}

/** Printed as it is read, since a backlog may be millions long. */
async function list(
  args: Arguments,
  peers: string[],
  entries: (peer: string) => AsyncIterable<Entry[]>,
): Promise<void> {
  const json = args.has("json");
  const limit = args.parsed("limit", wholeNumber(1)) ?? Infinity;
  let printed = 0;
  if (json) await printMore('{"entries":[');
  for (const peer of peers) {
    let room = limit;
    for await (const page of entries(peer)) {
      const lines = page.slice(0, room).map(({ id, reference, origin, time, state, attempts, reason }) => {
        const place = describeReference(reference, parseOrigin(origin));
        const queued = new Date(time).toISOString();
        const row = { peer, state, queued, attempts, id: toText(plainId(id)), place, reason };
        if (json) return (printed++ > 0 ? "," : "") + printableJson(JSON.stringify(row));
        return `${Object.values(row).map(String).map(printable).join("\t").trimEnd()}\n`;
      });
      if (!(await printMore(lines.join("")))) return;
      room -= lines.length;
      if (room === 0) break;
    }
  }
  if (json) await printMore("]}\n");
}

/** If the old name has left the configuration, the peer's counts and its record follow too. */
async function move(args: Arguments, opened: OpenedQueue, from: string, to: string): Promise<void> {
  const { config, state, saved, record } = opened;
  if (!isPeerName(to)) throw args.misuse(`"${to}" cannot be a peer's name`);
  if (config && !config.peerKeys.has(to))
    throw args.misuse(`${config.file} has no peer called "${to}"; give it its new name there first`);
  const renamed = config !== undefined && !config.peerKeys.has(from);
  if (renamed && (await state?.queue.accounts())?.get(from)?.paused) {
    // Otherwise a running feeder would send the entries as they come over.
    await state?.queue.pause(to, true);
    await state?.ask("refresh");
  }
  const moved = (await state?.queue.move(from, to)) ?? 0;
  if (state && renamed) {
    await state.local.moveAccount(from, to);
    await state.queue.append(marksOnly(movedLastKnown(state.queue.marks, from, to)));
    if (record.exists) record.rename(from, to);
  }
  await state?.ask("retry");
  const stillFed = (await state?.ask<Status>("status"))?.some(({ peers }) =>
    peers.some(({ name, url }) => name === from && url),
  );
  if (renamed && stillFed)
    warn(`a running newspump still has the peer ${from}; have it reload, and then run this again`);
  if (renamed && saved?.addedTo(new Map()).has(from))
    warn(
      `a channel has saved lines for ${from} that are not in the queue yet; once they are, run this again`,
    );
  const line = `${from}: ${plural(moved, "entry", "entries")} moved to ${to}`;
  args.print({ peers: { [from]: { moved, to } } }, line);
}

async function change(args: Arguments, action: Change, peers: string[], opened: OpenedQueue): Promise<void> {
  const { state, saved } = opened;
  const purgesAll = action === "purge" && !args.has("failed");
  const lines = purgesAll ? purgeSaved(opened, peers, EXPIRY.purge) : undefined;
  const results = new Map<string, object>();
  const say = (peer: string, text: string, result: object): void => {
    results.set(peer, result);
    if (!args.has("json")) process.stdout.write(`${printable(peer)}: ${text}\n`);
  };
  for (const peer of peers) {
    if (action === "pause" || action === "resume") {
      await state?.queue.pause(peer, action === "pause");
      say(peer, `${action}d`, { paused: action === "pause" });
    } else if (action === "retry") {
      const retried = (await state?.queue.retry(peer, true)) ?? 0;
      say(peer, `${plural(retried, "entry", "entries")} will be tried again`, { retried });
    } else {
      let missing = 0;
      if (purgesAll) for await (const page of missingEntries(opened, peer)) missing += page.length;
      const purged = (lines?.get(peer) ?? 0) + ((await state?.queue.purge(peer, !purgesAll)) ?? 0);
      const text = `${plural(purged, "entry", "entries")} purged`;
      if (missing === 0) say(peer, text, { purged });
      else say(peer, `${text}, and ${plural(missing, "missing article")} given up`, { purged, missing });
    }
  }
  const left = lines && saved?.addedTo(new Map());
  for (const peer of peers.filter((name) => left?.has(name))) {
    const why = "saved lines that name no peer are for all, and go only with --all";
    warn(`${peer} still has a backlog outside the queue; ${why}`);
  }
  await state?.ask(action === "retry" || action === "resume" ? "retry" : "refresh");
  if (args.has("json")) printJson({ peers: Object.fromEntries(results) });
}
