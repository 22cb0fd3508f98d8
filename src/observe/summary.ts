// The result of a run, as JSON or as a table. The counts are this run's; `pending` is what waits now.

import type { RepairKind } from "../article/repair.ts";
import type { Survey } from "../audit/survey.ts";
import type { Verification } from "../audit/verify.ts";
import { printable } from "../base/octets.ts";
import { formatCount, formatDuration, formatSize, plural, SECOND } from "../base/units.ts";
import type { Engine } from "../feed/engine.ts";
import { BARE } from "../feed/rejections.ts";
import { UNSELECTED } from "../intake/selection.ts";
import { describeReason, isUnexplained } from "../outcomes/reasons.ts";
import { commonestFirst } from "../outcomes/totals.ts";
import type { Ending } from "../queue/account.ts";
import { ENDINGS } from "../queue/account.ts";
import { formatTable } from "./text-layout.ts";

export interface PeerSummary extends Record<Ending | "pending" | "bytes", number> {
  /** How many articles were rejected with each reply. */
  rejections?: Record<string, number>;
  /** How many were filtered by each rule. */
  filtered_by?: Record<string, number>;
  would_take?: number;
  would_take_bytes?: number;
  malformed?: number;
  too_old?: number;
  too_large?: number;
  /** Null if the peer lists no groups. */
  lacking_groups?: string[] | null;
  verified?: number;
  absent?: number;
  refused_absent?: number;
  rejected_absent?: number;
  renumbered?: number;
  unnumbered?: number;
}

export interface Summary {
  peers: Record<string, PeerSummary>;
  invalid: number;
  seconds: number;
  unreadable_dates?: number;
  repaired?: number;
  repairs?: Partial<Record<RepairKind, number>>;
  repairable?: number;
}

const NO_REASON =
  "innd gives no reason with 439. Its usual ones: the article is older than its cutoff (ten days; artcutoff in inn.conf), " +
  "it lacks the article's groups, or the article is over its size limit. Its news log has each reason, and --mode ihave shows them.";

const OWN_WORDS = "The peer gave no reason with 439. What is in parentheses is what newspump found.";
/** So many of the groups that a peer lacks are named. */
const NAMED_GROUPS = 5;

/** By peer. */
export interface Audits {
  surveys: ReadonlyMap<string, Survey>;
  verifications: ReadonlyMap<string, Verification>;
}

export async function summarise(engine: Engine, audits?: Audits): Promise<Summary> {
  const accounts = await engine.environment.queue.accounts();
  const peers = engine.settings.map(({ name }): [string, PeerSummary] => {
    const { articles, bytes, filteredBy } = engine.counters(name);
    const peer = engine.snapshot(name);
    const rejections = commonestFirst(peer?.rejections ?? new Map());
    const [survey, verification] = [audits?.surveys.get(name), audits?.verifications.get(name)];
    return [
      name,
      {
        ...articles,
        pending: accounts.get(name)?.pending ?? 0,
        bytes,
        ...(rejections.length > 0 && { rejections: Object.fromEntries(rejections) }),
        ...(articles.filtered > 0 && { filtered_by: filteredBy }),
        ...(peer?.wouldTake && {
          would_take: peer.wouldTake.articles,
          would_take_bytes: peer.wouldTake.bytes,
        }),
        ...(survey && {
          malformed: survey.malformed,
          too_old: survey.tooOld,
          too_large: survey.tooLarge,
          lacking_groups: survey.lackingGroups ?? null,
        }),
        ...(verification && {
          verified: verification.verified,
          absent: verification.absent,
          refused_absent: verification.refusedAbsent,
          rejected_absent: verification.rejectedAbsent,
          ...verification.numbers,
        }),
      },
    ];
  });
  const { problems, selection, repairs } = engine.intake;
  return {
    peers: Object.fromEntries(peers),
    invalid: problems.invalid,
    seconds: Math.round(SECOND * process.uptime()) / SECOND,
    ...(selection.dated && { unreadable_dates: selection.unreadableDates }),
    ...(repairs.articles > 0 && { repaired: repairs.articles, repairs: repairs.byKind }),
    ...(repairs.wanting > 0 && { repairable: repairs.wanting }),
  };
}

export function formatSummary(summary: Summary): string {
  const { peers, invalid, seconds, unreadable_dates: undated } = summary;
  const columns = [...ENDINGS, "pending"] as const;
  const entries = Object.entries(peers);
  const rows = entries.map(([name, peer]) => [
    name,
    ...columns.map((column) => formatCount(peer[column])),
    formatSize(peer.bytes),
  ]);
  const notes = [
    ...entries.flatMap(([name, peer]) =>
      [surveyNotes, verificationNotes, filterNotes, rejectionNotes].flatMap((notesOn) => notesOn(name, peer)),
    ),
    ...repairNotes(summary),
  ];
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

function counted(count: number, what: string): string {
  return `${formatCount(count).padStart(11)}  ${what}`;
}

function surveyNotes(name: string, peer: PeerSummary): string[] {
  const {
    would_take,
    would_take_bytes = 0,
    malformed = 0,
    too_old = 0,
    too_large = 0,
    lacking_groups,
  } = peer;
  if (would_take === undefined) return [];
  const named = lacking_groups?.slice(0, NAMED_GROUPS).join(", ");
  const more = (lacking_groups?.length ?? 0) > NAMED_GROUPS ? " and more" : "";
  return [
    `${name} would take ${plural(would_take, "article")}, ${formatSize(would_take_bytes)}.`,
    counted(malformed, "malformed"),
    counted(too_old, "older than innd's default cutoff of ten days (artcutoff)"),
    counted(too_large, "larger than innd's default limit of 1,000,000 bytes (maxartsize)"),
    !lacking_groups
      ? `${name} does not list its groups.`
      : named
        ? `${name} lacks ${plural(lacking_groups.length, "group")}: ${named}${more}. --lacking-groups prints them for ctlinnd newgroup.`
        : `${name} lacks none of their groups.`,
  ];
}

function verificationNotes(name: string, peer: PeerSummary): string[] {
  const { verified, absent = 0, refused_absent: refused = 0, rejected_absent: rejected = 0 } = peer;
  const { renumbered, unnumbered } = peer;
  if (verified === undefined) return [];
  return [
    `${name} has ${formatCount(verified)} of the ${plural(verified + absent, "article")} that it accepted or refused.`,
    ...(refused > 0 ? [counted(refused, "refused, though it lacks them")] : []),
    ...(rejected > 0 ? [counted(rejected, "more rejected, which it lacks too")] : []),
    ...(refused + rejected > 0
      ? [
          'innd remembers what it has rejected, and refuses it: see "Make innd forget its rejections" in guide.md.',
        ]
      : []),
    ...(renumbered ? [counted(renumbered, 'have other numbers there: see "Move a server" in guide.md')] : []),
    ...(unnumbered ? [counted(unnumbered, "have no numbers here to compare")] : []),
    ...(renumbered === 0 && unnumbered === 0 ? ["Each has the same numbers there."] : []),
  ];
}

function filterNotes(name: string, { filtered_by: counts = {} }: PeerSummary): string[] {
  const rules = commonestFirst(new Map(Object.entries(counts))).filter(([rule]) => rule !== UNSELECTED);
  return rules.length === 0
    ? []
    : [`Kept from ${name}:`, ...rules.map(([rule, count]) => counted(count, `by ${rule}`))];
}

function rejectionNotes(name: string, { rejections = {} }: PeerSummary): string[] {
  const reasons = Object.entries(rejections);
  if (reasons.length === 0) return [];

  return [
    `${name} rejected:`,
    ...reasons.map(([reply, count]) => counted(count, describeReason(reply))),
    ...(reasons.some(([reply]) => BARE.test(reply) && !isUnexplained(reply)) ? [OWN_WORDS] : []),
    ...(reasons.every(([reply]) => isUnexplained(reply)) ? [NO_REASON] : []),
  ];
}

function repairNotes({ repaired, repairs = {}, repairable }: Summary): string[] {
  const kinds = Object.entries(repairs).sort(([, a], [, b]) => b - a);
  return [
    ...(repaired ? [`Repaired ${plural(repaired, "article")}:`] : []),
    ...kinds.map(([kind, count]) => counted(count, kind.replaceAll("_", " "))),
    ...(repairable
      ? [`--repair would mend ${plural(repairable, "article")} that innd would not take otherwise.`]
      : []),
  ];
}
