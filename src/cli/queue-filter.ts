// `newspump queue filter` and `queue drop`: take entries out of a backlog, by the peer's present rules or by
// their message-ids.

import { text as readAll } from "node:stream/consumers";
import { EXIT, type ExitCode } from "../base/errors.ts";
import { addCount } from "../base/maps.ts";
import { type Octets, toText } from "../base/octets.ts";
import { formatCount, plural } from "../base/units.ts";
import { messageId } from "../config/values.ts";
import { byIds, byRules, DROPPED } from "../intake/judges.ts";
import { compileRules } from "../intake/rules.ts";
import { warn } from "../observe/output.ts";
import { commonestFirst } from "../outcomes/totals.ts";
import type { Judge } from "../queue/queue.ts";
import { withSpoolReader } from "../runtime/command-reader.ts";
import { type OpenedQueue, purgeSaved } from "../runtime/opened-queue.ts";
import type { Fault } from "../spool/fault.ts";
import type { Arguments } from "./arguments.ts";
import { readConfig } from "./options.ts";

const sum = (counts: ReadonlyMap<string, number>): number => [...counts.values()].reduce((a, b) => a + b, 0);

export async function filterBacklog(
  args: Arguments,
  opened: OpenedQueue,
  peers: string[],
): Promise<ExitCode> {
  if (!opened.config) throw args.misuse("the rules are in feeds.toml; name it with -c");
  const fetches = opened.config.sources.some(({ type }) => type === "server");
  const config = fetches ? await readConfig(args, opened.config.file) : opened.config;
  const results = new Map<string, object>();
  const lines: string[] = [];
  let code: ExitCode = EXIT.ok;
  await withSpoolReader(config, async (reader) => {
    const filters = new Map(
      config.peers
        .filter(({ name }) => peers.includes(name))
        .map(({ name, rules }) => [name, compileRules(rules)]),
    );
    const judgeOf = byRules(filters, reader);
    for (const peer of peers) {
      let unread = 0;
      let passing: Fault | undefined;
      const judge = judgeOf(peer, (fault) => {
        unread++;
        if (fault.kind !== "missing" && fault.kind !== "invalid") passing ??= fault;
      });
      const counts =
        (filters.get(peer)?.needs ?? "nothing") === "nothing"
          ? new Map()
          : await takeOut(args, opened, peer, judge);
      const byRule = commonestFirst(counts);
      results.set(peer, { filtered: sum(counts), filtered_by: Object.fromEntries(byRule), unread });
      lines.push(
        `${peer}: ${plural(sum(counts), "entry", "entries")} ${args.has("dry-run") ? "would be " : ""}filtered`,
        ...byRule.map(([rule, count]) => `${formatCount(count).padStart(11)}  by ${rule}`),
        ...(unread > 0
          ? [`${formatCount(unread).padStart(11)}  not judged, since they could not be read`]
          : []),
      );
      if (!passing) continue;
      warn(`${peer}: run this again when its articles can be read: ${passing.cause}`);
      code = EXIT.workRemains;
    }
  });
  args.print({ peers: Object.fromEntries(results) }, ...lines);
  return code;
}

/** A "-" stands for the message-ids on stdin. */
export async function idsOf(args: Arguments, written: string[]): Promise<Set<Octets>> {
  const piped = written.includes("-") ? (await readAll(process.stdin)).split("\n") : [];
  return new Set([
    ...written.filter((id) => id !== "-").map((id) => args.read("drop", id, messageId)),
    ...piped.flatMap((line, at) => (line.trim() ? args.read(`stdin:${at + 1}`, line.trim(), messageId) : [])),
  ]);
}

export async function dropIds(
  args: Arguments,
  opened: OpenedQueue,
  peers: string[],
  ids: ReadonlySet<Octets>,
): Promise<ExitCode> {
  const found = new Set<Octets>();
  const saved = (): number[] => {
    const counts = new Map<string, number>();
    for (const [peer, entries] of opened.saved?.entries(peers, ids) ?? []) {
      for (const { id } of entries) found.add(id);
      addCount(counts, peer, entries.length);
    }
    return peers.map((peer) => counts.get(peer) ?? 0);
  };
  const judge = byIds(ids, found);
  // Saved lines go first, so that none is missed if a channel moves it to the queue meanwhile.
  const before = saved();
  if (!args.has("dry-run")) purgeSaved(opened, peers, DROPPED, ids);
  const left = args.has("dry-run") ? [] : saved();
  const dropped = new Map<string, number>();
  for (const [at, peer] of peers.entries()) {
    const lines = (before[at] as number) - (left[at] ?? 0);
    dropped.set(peer, lines + sum(await takeOut(args, opened, peer, judge)));
    if (left[at])
      warn(`${peer} still has some in a channel's saved lines that name no peer; those go only with --all`);
  }
  const absent = [...ids].filter((id) => !found.has(id)).map(toText);
  args.print(
    {
      peers: Object.fromEntries([...dropped].map(([peer, count]) => [peer, { dropped: count }])),
      not_queued: absent,
    },
    ...[...dropped].map(
      ([peer, count]) =>
        `${peer}: ${plural(count, "entry", "entries")} ${args.has("dry-run") ? "would be " : ""}dropped`,
    ),
    ...absent.map((id) => `${id} was not in the queue; newspump lookup says what has become of it`),
  );
  return left.some((count) => count > 0) ? EXIT.workRemains : EXIT.ok;
}

async function takeOut(
  args: Arguments,
  { state }: OpenedQueue,
  peer: string,
  judge: Judge,
): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  if (!state) return counts;
  if (args.has("dry-run")) {
    await state.queue.filter(peer, async (bundle, indexes) => {
      for (const [rule, picked] of await judge(bundle, indexes)) addCount(counts, rule, picked.size);
      return new Map();
    });
    return counts;
  }
  return state.queue.filter(peer, judge);
}

/** A running feeder gives back the entries that it holds: first so that they are seen, and then so that it forgets them. */
export async function whileReleased<T>(
  args: Arguments,
  { state }: OpenedQueue,
  work: () => Promise<T>,
): Promise<T> {
  const release = async (): Promise<unknown> => args.has("dry-run") || state?.ask("refresh");
  await release();
  return work().finally(release);
}
