// The result of a run, as JSON or as a table. The counts are this run's; `pending` is what waits now.

import type { Verification } from "../audit/verify.ts";
import { printable } from "../base/octets.ts";
import { formatCount, formatDuration, formatSize, plural, SECOND } from "../base/units.ts";
import type { Engine } from "../feed/engine.ts";
import type { Ending } from "../queue/account.ts";
import { ENDINGS } from "../queue/account.ts";
import { formatTable } from "./table.ts";

export interface PeerSummary extends Record<Ending | "pending" | "bytes", number> {
  /** How many articles were rejected with each reply. */
  rejections?: Record<string, number>;
  would_take?: number;
  would_take_bytes?: number;
  verified?: number;
  absent?: number;
}

export interface Summary {
  peers: Record<string, PeerSummary>;
  invalid: number;
  seconds: number;
  unreadable_dates?: number;
}

const USUAL_CAUSES =
  "innd gives no reason with 439. Its usual ones: the article is older than its cutoff (ten days; artcutoff in inn.conf), " +
  "it lacks the article's groups, or the article is over its size limit. Its news log has each reason.";

export async function summarise(
  engine: Engine,
  verifications: ReadonlyMap<string, Verification> = new Map(),
): Promise<Summary> {
  const accounts = await engine.environment.queue.accounts();
  const peers = engine.settings.map(({ name }): [string, PeerSummary] => {
    const { articles, bytes } = engine.counters(name);
    const peer = engine.peers.get(name);
    const rejections = [...(peer?.backlog.recorder.rejections.reasons ?? [])].sort(([, a], [, b]) => b - a);
    const verification = verifications.get(name);
    return [
      name,
      {
        ...articles,
        pending: accounts.get(name)?.pending ?? 0,
        bytes,
        ...(rejections.length > 0 && { rejections: Object.fromEntries(rejections) }),
        ...(peer?.dryRun && { would_take: peer.dryRun.articles, would_take_bytes: peer.dryRun.bytes }),
        ...(verification && { verified: verification.verified, absent: verification.absent }),
      },
    ];
  });
  const { problems, selection } = engine.intake;
  return {
    peers: Object.fromEntries(peers),
    invalid: problems.invalid,
    seconds: Math.round(SECOND * process.uptime()) / SECOND,
    ...(selection.dated && { unreadable_dates: selection.unreadableDates }),
  };
}

export function formatSummary({ peers, invalid, seconds, unreadable_dates: undated }: Summary): string {
  const columns = [...ENDINGS, "pending"] as const;
  const entries = Object.entries(peers);
  const rows = entries.map(([name, peer]) => [
    name,
    ...columns.map((column) => formatCount(peer[column])),
    formatSize(peer.bytes),
  ]);
  const notes = entries.flatMap(([name, peer]) => notesOn(name, peer));
  if (undated)
    notes.push(
      `The Date of ${plural(undated, "article")} could not be read; they were offered all the same.`,
    );
  notes.push(
    `${invalid > 0 ? `${plural(invalid, "invalid input")}. ` : ""}Took ${formatDuration(SECOND * seconds)}.`,
  );
  return (
    formatTable([["peer", ...columns, "sent"], ...rows], (column) => column > 0) +
    notes.map((note) => `${printable(note)}\n`).join("")
  );
}

function notesOn(
  name: string,
  { would_take, would_take_bytes = 0, verified, absent = 0, rejections = {} }: PeerSummary,
): string[] {
  const notes: string[] = [];
  if (would_take !== undefined)
    notes.push(`${name} would take ${plural(would_take, "article")}, ${formatSize(would_take_bytes)}.`);
  if (verified !== undefined)
    notes.push(
      `${name} has ${formatCount(verified)} of the ${plural(verified + absent, "accepted article")} that were asked about.`,
    );
  const reasons = Object.entries(rejections);
  if (reasons.length > 0) notes.push(`${name} rejected:`);
  const bare = (reply: string): boolean => /^\d+$/.test(reply);
  for (const [reply, count] of reasons)
    notes.push(`${formatCount(count).padStart(11)}  ${reply}${bare(reply) ? " (no reason given)" : ""}`);
  if (reasons.length > 0 && reasons.every(([reply]) => bare(reply))) notes.push(USUAL_CAUSES);
  return notes;
}
