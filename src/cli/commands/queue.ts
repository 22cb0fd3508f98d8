// `newspump queue`: lists, retries, purges, pauses and exports the entries that wait.

import { EXIT, type ExitCode } from "../../base/errors.ts";
import { printable, printableJson, toText } from "../../base/octets.ts";
import { plural } from "../../base/units.ts";
import { oneOf, wholeNumber } from "../../config/values.ts";
import { printJson, printMore } from "../../observe/output.ts";
import type { Entry } from "../../queue/bundle.ts";
import { entriesOf as bundleEntries, plainId } from "../../queue/bundle.ts";
import { describeReference, parseOrigin } from "../../spool/reference.ts";
import type { Arguments } from "../arguments.ts";
import { accountsOf, type OpenedQueue, openQueue } from "../open-queue.ts";

const ACTIONS = ["list", "retry", "purge", "pause", "resume", "export"] as const;
type Change = Exclude<(typeof ACTIONS)[number], "list" | "export">;

export async function main(args: Arguments): Promise<ExitCode> {
  const [written = "", ...named] = args.operands;
  const action = args.read("the action", written, oneOf(ACTIONS));
  if (action === "export" && named.length !== 1)
    throw args.misuse("name the one peer whose entries to export");
  if (named.length === 0 && !args.has("all") && action !== "list" && action !== "retry") {
    throw args.misuse(`name the peers to ${action}, or say --all`);
  }
  if (args.has("missing") && (args.has("failed") || (action !== "list" && action !== "export")))
    throw args.misuse("--missing is for list and export, without --failed");
  const opened = await openQueue(args, action === "pause");
  const { state, urls } = opened;
  try {
    const known = new Set([...urls.keys(), ...(await accountsOf(opened)).keys()]);
    const unknown = named.find((peer) => !known.has(peer));
    if (unknown !== undefined)
      throw args.misuse(`there is no peer called "${unknown}", only ${[...known].join(", ")}`);
    const peers = named.length > 0 ? named : [...known];
    const entries = (peer: string): AsyncIterable<Entry[]> =>
      args.has("missing") ? missingEntries(opened, peer) : entriesOf(opened, peer, args.has("failed"));
    // Whoever takes the backlog over may find the missing articles back.
    async function* exported(peer: string): AsyncIterable<Entry[]> {
      if (!args.has("missing") && !args.has("failed")) yield* missingEntries(opened, peer);
      yield* entries(peer);
    }
    if (action === "export") {
      const { exportEntries } = await import("../../inn/export.ts");
      return await exportEntries(exported(peers[0] as string), {
        file: args.text("output"),
        articles: args.text("articles"),
        print: printMore,
      });
    }
    if (action === "list") await list(args, peers, entries);
    else await change(args, action, peers, opened);
    return EXIT.ok;
  } finally {
    await state?.close();
  }
}

async function* entriesOf(
  { state, saved }: OpenedQueue,
  peer: string,
  failedOnly: boolean,
): AsyncIterable<Entry[]> {
  // These come first, so that none is missed if a channel moves it to the queue meanwhile.
  if (saved && !failedOnly) yield* saved.entries(peer);
  for await (const page of state?.queue.list(peer) ?? [])
    if (!failedOnly || page[0]?.state === "failed") yield page;
}

async function* missingEntries({ state }: OpenedQueue, peer: string): AsyncIterable<Entry[]> {
  for (
    let kept = await state?.queue.kept(peer, "missing");
    kept;
    kept = await state?.queue.kept(peer, "missing", kept.cursor)
  )
    yield bundleEntries(kept.bundle, kept.indexes, { state: "missing", attempts: 0, reason: "" });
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
        const row = {
          peer,
          state,
          queued: new Date(time).toISOString(),
          attempts,
          id: toText(plainId(id)),
          place,
          reason,
        };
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

async function change(args: Arguments, action: Change, peers: string[], opened: OpenedQueue): Promise<void> {
  const { state, saved } = opened;
  const lines = action === "purge" && !args.has("failed") ? saved?.purge(peers) : undefined;
  const results = new Map<string, object>();
  const say = (peer: string, text: string, result: object): void => {
    results.set(peer, result);
    if (!args.has("json")) process.stdout.write(`${printable(peer)}: ${text}\n`);
  };
  for (const peer of peers) {
    if (action === "pause" || action === "resume") {
      await state?.queue.pause(peer, action === "pause");
      say(peer, `${action}d`, { paused: action === "pause" });
      continue;
    }
    let missing = 0;
    if (action === "purge" && !args.has("failed"))
      for await (const page of missingEntries(opened, peer)) missing += page.length;
    const count =
      (lines?.get(peer) ?? 0) +
      ((await (action === "retry"
        ? state?.queue.retry(peer, true)
        : state?.queue.purge(peer, args.has("failed")))) ?? 0);
    const entries = plural(count, "entry", "entries");
    if (action === "retry") say(peer, `${entries} will be tried again`, { retried: count });
    else if (missing === 0) say(peer, `${entries} purged`, { purged: count });
    else
      say(peer, `${entries} purged, and ${plural(missing, "missing article")} given up`, {
        purged: count,
        missing,
      });
  }
  const left = lines && saved?.addedTo(new Map());
  for (const peer of peers.filter((name) => left?.has(name))) {
    const why = "saved lines that name no peer are for all, and go only with --all";
    process.stderr.write(`newspump: ${printable(peer)} still has a backlog outside the queue; ${why}\n`);
  }
  await state?.ask(action === "retry" || action === "resume" ? "retry" : "refresh");
  if (args.has("json")) printJson({ peers: Object.fromEntries(results) });
}
