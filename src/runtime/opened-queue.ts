// A queue as a command sees it from outside: together with a channel's saved lines, the record of outcomes, and
// what the running instances say.

import { cause, errorCode } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { pack } from "../base/packed-entries.ts";
import { iso } from "../base/units.ts";
import type { Config } from "../config/config.ts";
import type { SavedLines } from "../inn/channel/saved-lines.ts";
import { readGaps } from "../intake/gaps.ts";
import { warn } from "../observe/output.ts";
import { storedPeerStatus } from "../observe/peer-status.ts";
import type { Status } from "../observe/status.ts";
import { mergeStatus } from "../observe/status.ts";
import type { RecordDirectory } from "../outcomes/record-directory.ts";
import { lackingBefore, parsePosition } from "../outcomes/record-position.ts";
import type { RecordReader } from "../outcomes/record-reader.ts";
import type { Period } from "../outcomes/totals-files.ts";
import type { Account } from "../queue/account.ts";
import type { Entry } from "../queue/bundle.ts";
import { allIndexes, bundleEnd, decodeBundle, encodeBundle, entriesOf, plainId } from "../queue/bundle.ts";
import { findEntries } from "../queue/local/find.ts";
import { POSITION_MARK } from "../queue/outcome-listener.ts";
import { readSourceStatus } from "../sources/source-status.ts";
import { sourceName } from "./configured-sources.ts";
import type { StateDirectory } from "./state-directory.ts";

export interface OpenedQueue {
  /** Undefined if the queue was named by --state alone. */
  config?: Config;
  record: RecordDirectory;
  /** Undefined if there is no queue yet. */
  state: StateDirectory | undefined;
  /** The URLs of the configured peers. Without a configuration, every peer of the queue counts. */
  urls: Map<string, string | undefined>;
  /**
   * The lines that a channel has not yet put in the queue. They can be found only through a configuration.
   */
  saved?: SavedLines;
}

/** The queue's accounts, with a channel's saved lines counted as pending entries. */
export async function accountsOf({ state, saved }: OpenedQueue): Promise<Map<string, Account>> {
  const accounts = (await state?.queue.accounts()) ?? new Map<string, Account>();
  try {
    return saved?.addedTo(accounts) ?? accounts;
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    const { path = "a channel's saved lines" } = error as NodeJS.ErrnoException;
    warn(`the backlog leaves out ${path}: ${cause(error)}`);
    return accounts;
  }
}

/** The queue's own view, with what the running instances say over it. */
export async function statusOf(opened: OpenedQueue): Promise<Status> {
  const { state, urls, config } = opened;
  const answers = (await state?.ask<Status>("status")) ?? [];
  const marks = state?.queue.marks;
  const known = readSourceStatus(marks);
  const sources = config?.sources
    .map(sourceName)
    .map((name) => known.find((source) => source.name === name) ?? { name, heldBack: 0, heldFiles: [] });
  const peers = storedPeerStatus(urls, await accountsOf(opened), marks);
  return mergeStatus({ instances: [], peers, sources: sources ?? known, gaps: readGaps(marks) }, answers);
}

/** The pending and failed entries of a peer. */
export async function* waitingEntries(
  { state, saved }: OpenedQueue,
  peer: string,
  failedOnly: boolean = false,
): AsyncIterable<Entry[]> {
  // These come first, so that none is missed if a channel moves it to the queue meanwhile.
  for (const [, page] of saved && !failedOnly ? saved.entries([peer]) : []) yield page;
  for await (const page of state?.queue.list(peer) ?? [])
    if (!failedOnly || page[0]?.state === "failed") yield page;
}

export async function* missingEntries({ state }: OpenedQueue, peer: string): AsyncIterable<Entry[]> {
  for (
    let kept = await state?.queue.kept(peer, "missing");
    kept;
    kept = await state?.queue.kept(peer, "missing", kept.cursor)
  )
    yield entriesOf(kept.bundle, kept.indexes, { state: "missing", attempts: 0, reason: "" });
}

/** With the missing ones, since whoever takes a backlog over may find their articles back. */
export async function* allEntries(opened: OpenedQueue, peer: string): AsyncIterable<Entry[]> {
  yield* missingEntries(opened, peer);
  yield* waitingEntries(opened, peer);
}

/** The entries of these articles, for all of these peers, with the missing ones. */
export async function entriesWithIds(
  opened: OpenedQueue,
  peers: readonly string[],
  ids: ReadonlySet<Octets>,
): Promise<[peer: string, Entry][]> {
  const { state, saved } = opened;
  const found: [string, Entry][] = [];
  for (const [peer, page] of saved?.entries(peers, ids) ?? [])
    for (const entry of page) found.push([peer, entry]);
  if (!state?.broker) return [...found, ...(state ? findEntries(state.local.table, peers, ids) : [])];
  // The brokers have a copy of each entry for each peer.
  for (const peer of peers)
    for await (const page of allEntries({ ...opened, saved: undefined }, peer))
      for (const entry of page) if (ids.has(plainId(entry.id))) found.push([peer, entry]);
  return found;
}

/**
 * Takes peers off a channel's saved lines, or off those with these `ids`, and puts that on record as the queue does.
 * Returns how many each had.
 */
export function purgeSaved(
  { state, saved }: OpenedQueue,
  peers: readonly string[],
  reason: string,
  ids?: ReadonlySet<Octets>,
): Map<string, number> | undefined {
  const outcome = ids ? "filtered" : "expired";
  for (const [peer, page] of (state?.record && saved?.entries(peers, ids)) || []) {
    const entries = pack(
      page.map(({ id }) => id),
      page.map(({ reference }) => reference),
    );
    const { origin, time } = page[0] as Entry;
    for (let from = 0, to = 0; from < page.length; from = to) {
      to = bundleEnd(entries, from);
      const bundle = decodeBundle(0, encodeBundle(time, origin, entries, { from, to }));
      state?.record?.ended({ peer, bundle, indexes: allIndexes(bundle), outcome, reason });
    }
    state?.record?.flush();
  }
  return saved?.purge(peers, ids);
}

/** The time before which the record may lack outcomes, or 0. Without a record, the queue's counts tell whether it does. */
export async function recordedSince({ state, record }: OpenedQueue): Promise<number> {
  if (record.exists)
    return Math.max(
      record.since,
      lackingBefore(record, parsePosition(state?.queue.marks.get(POSITION_MARK))),
    );
  const accounts = [...((await state?.queue.accounts())?.values() ?? [])];
  return accounts.some(({ entries, pending }) => entries > pending) ? Date.now() : 0;
}

/** Why the record, which `reader` has been through, may lack outcomes of the period. */
export async function recordLacks(
  opened: OpenedQueue,
  reader: RecordReader,
  { since }: Period,
): Promise<string[]> {
  const completeSince = await recordedSince(opened);
  const short = `the record of outcomes reaches back only to ${iso(completeSince)}; what ended before then was left out`;
  return [...new Set(reader.damage), ...(completeSince > since ? [short] : [])];
}
