// `newspump audit`: asks a peer for what it was fed, says what it lacks, and with --fix queues that again.

import { type AuditedFeed, Completeness, type Excuse, type Lack } from "../../audit/completeness.ts";
import { EXIT, type ExitCode, UserError } from "../../base/errors.ts";
import { toText } from "../../base/octets.ts";
import { formatCount, MINUTE, plural } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import { timeout } from "../../config/values.ts";
import type { PeerSettings } from "../../feed/settings.ts";
import { InnSite } from "../../inn/local-site.ts";
import { compileRules } from "../../intake/rules.ts";
import { LinkError } from "../../link/link-error.ts";
import { printJson, printMore, warn } from "../../observe/output.ts";
import { wrap } from "../../observe/text-layout.ts";
import { describePeriod } from "../../observe/wording.ts";
import { IdSet } from "../../outcomes/id-set.ts";
import { RecordReader } from "../../outcomes/record-reader.ts";
import { Resend } from "../../outcomes/resend.ts";
import type { Period } from "../../outcomes/totals-files.ts";
import { plainId } from "../../queue/bundle.ts";
import { withSpoolReader } from "../../runtime/command-reader.ts";
import { spoolRoots } from "../../runtime/configured-sources.ts";
import { allEntries, type OpenedQueue, recordLacks, statusOf } from "../../runtime/opened-queue.ts";
import { Stop, unlessAborted } from "../../runtime/stop.ts";
import { CONFIGURED } from "../../sources/source.ts";
import type { Arguments } from "../arguments.ts";
import { openQueue, requireKnown } from "../open-queue.ts";
import { configFile, periodOf, readConfig } from "../options.ts";

/** So many articles of each kind are named, unless all are asked for. */
const NAMED = 5;
const INDENT = 11;
/** An entry that a running feeder has had for less than this is no lack. */
const ON_ITS_WAY = 10 * MINUTE;
/** Fewer articles than this may well all have expired or been cancelled. */
const MANY = 10;

const LACKS: Record<Lack, string> = {
  wanted: "It would take them again, so it has lost them, as by a crash or a restore from a backup.",
  absent: "It does not say whether it would take them again.",
  remembered:
    "It accepted them and refuses them now. They were cancelled or have expired there, or its spool has lost them " +
    "and its history has not. Only its administrator can tell, and sending them again helps only once it forgets them.",
  unreadable: "They cannot be read here now, so they may have expired here too.",
  unavailable: "They came from archives, and must be sent from there again.",
};
const EXCUSES: Record<Excuse, string> = {
  gone: "expired or cancelled here too",
  cancelled: "cancelled or superseded by its feed",
  rejected: "rejected",
  unwanted: "never wanted",
};
const MENDABLE: readonly Lack[] = ["wanted", "absent"];

export async function main(args: Arguments): Promise<ExitCode> {
  const stop = new Stop(args.parsed("timeout", timeout));
  const period = periodOf(args);
  const [name = ""] = args.operands;
  const config = await readConfig(args, configFile(args));
  requireKnown(args, [...config.peerKeys.keys()], [name]);
  const peer = config.peers.find((each) => each.name === name) as Config["peers"][number];
  const opened = await openQueue(args, { files: config.files });
  const { state } = opened;
  if (!state) throw new UserError(EXIT.noSource, `there is no queue in ${config.queue.path} yet`);
  try {
    if (args.has("fix")) await state.lockPeer(name);
    const { waiting, overdue, missing } = await unsent(opened, peer, period);
    const reader = new RecordReader(opened.record);
    const outcomes: AuditedFeed["outcomes"] = function* (onwards) {
      for (const recorded of reader.ofPeer(name, onwards ? { ...period, until: Infinity } : period))
        if (!recorded.backfill) yield recorded;
    };
    const roots = spoolRoots(config, new InnSite(config.inn.conf));
    const audit = await withSpoolReader(config, async (spoolReader) => {
      const spools = { queue: state.queue, spoolReader, scope: CONFIGURED, roots };
      const completeness = new Completeness({ peer, spools, outcomes, waiting, signal: stop.soft });
      if (await unlessAborted(completeness.run(), stop.soft)) return completeness;
      throw new UserError(EXIT.workRemains, `the audit of ${name} was stopped before its end`);
    }).catch((error) => {
      if (!(error instanceof LinkError)) throw error;
      const code = error.kind === "credentials" ? EXIT.credentials : EXIT.workRemains;
      throw new UserError(code, `cannot audit ${name}: ${error.message}`);
    });

    const filters = compileRules(peer.rules).needs !== "nothing";
    const resend = new Resend({ queue: args.has("fix") ? state.queue : undefined, to: name, filters });
    const mend = async (): Promise<void> => {
      for (const { entry, why } of audit.lacking) if (MENDABLE.includes(why)) await resend.add([entry]);
      await resend.commit();
    };
    await state.unlessUnwritable(mend());
    if (args.has("fix")) await state.ask("wake");

    const doubts = await recordLacks(opened, reader, period);
    if (audit.deferred > 0)
      doubts.push(`${name} has put off the question for ${plural(audit.deferred, "article")}`);
    const lost = audit.goneAndWanted + missing;
    if (lost >= MANY && 2 * lost > audit.asked + missing)
      doubts.push(
        `${name} lacks ${plural(lost, "article")} that cannot be found here either; is all of the spool mounted?`,
      );
    const isOnlyLate = doubts.length === 0 || audit.deferred > 0;
    if (overdue > 0)
      doubts.push(
        `${name} has yet to be sent ${plural(overdue, "article")} of that time; see newspump status`,
      );
    const mendable = resend.counts.queued;
    if (args.has("json")) printJson(jsonOf(name, audit, args.has("fix") ? mendable : 0, doubts.length === 0));
    else await printMore(textOf(args, name, audit, period, mendable));
    doubts.forEach(warn);
    if (audit.lacking.length === 0 && isOnlyLate && doubts.length > 0) return EXIT.workRemains;
    return audit.lacking.length + doubts.length > 0 ? EXIT.badData : EXIT.ok;
  } finally {
    await state.close();
  }
}

/** What is in the peer's queue. The counts are of the period. */
async function unsent(
  opened: OpenedQueue,
  { name, delay }: PeerSettings,
  { since, until }: Period,
): Promise<{ waiting: IdSet; overdue: number; missing: number }> {
  const isFed = (await statusOf(opened)).instances.length > 0;
  const due = Date.now() - delay - (isFed ? ON_ITS_WAY : 0);
  const found = { waiting: new IdSet(), overdue: 0, missing: 0 };
  for await (const page of allEntries(opened, name)) {
    for (const { id, time, state } of page) {
      found.waiting.add(plainId(id));
      if (time < since || time >= until) continue;
      if (state === "missing") found.missing++;
      else if (time < due) found.overdue++;
    }
  }
  return found;
}

function jsonOf(
  peer: string,
  { method, asked, excused, lacking }: Completeness,
  queued: number,
  sure: boolean,
): object {
  const articles = lacking.map(({ entry, why }) => ({ id: toText(plainId(entry.id)), why }));
  const complete = sure && lacking.length === 0;
  return { peer, complete, method, asked, lacking: lacking.length, queued, excused, articles };
}

function textOf(
  args: Arguments,
  peer: string,
  audit: Completeness,
  period: Period,
  mendable: number,
): string {
  const { asked, lacking, excused, method } = audit;
  if (lacking.length === 0 && !args.has("verbose")) return "";
  const fed = `${plural(asked, "article")} that it was fed ${describePeriod(period)}`;
  const kinds = Object.entries(LACKS).flatMap(([kind, meaning]) => {
    const ids = lacking.filter(({ why }) => why === kind).map(({ entry }) => toText(plainId(entry.id)));
    const named =
      args.has("verbose") || ids.length <= NAMED ? ids : [...ids.slice(0, NAMED), "and more (see --verbose)"];
    if (ids.length === 0) return [];
    const heading = wrap(`${formatCount(ids.length).padStart(INDENT - 2)}  ${meaning}`, INDENT);
    return `\n${heading}${named.map((id) => wrap(" ".repeat(INDENT) + id, INDENT)).join("")}`;
  });
  const noLoss = Object.entries(excused).flatMap(([excuse, count]) =>
    count > 0 ? `${formatCount(count)} ${EXCUSES[excuse as Excuse]}` : [],
  );
  const closing = [
    noLoss.length > 0 && `Others that it lacks are no loss: ${noLoss.join(", ")}.`,
    method === "CHECK" && "It answers no STAT, so an article that it refuses counts as one that it has.",
    mendable > 0 &&
      `${args.has("fix") ? "Queued" : "--fix would queue"} ${plural(mendable, "article")} again.`,
  ].flatMap((line) => (line ? `\n${wrap(line, 0)}` : []));
  return [wrap(`${peer} lacks ${formatCount(lacking.length)} of the ${fed}.`, 0), ...kinds, ...closing].join(
    "",
  );
}
