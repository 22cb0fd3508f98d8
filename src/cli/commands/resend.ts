// `newspump resend`: queues again what was routed to a peer, or gives it what another got.

import { EXIT, type ExitCode, UserError } from "../../base/errors.ts";
import { plural } from "../../base/units.ts";
import { compileRules } from "../../intake/rules.ts";
import { warn } from "../../observe/output.ts";
import { RecordReader } from "../../outcomes/record-reader.ts";
import { Resend } from "../../outcomes/resend.ts";
import { allEntries, recordLacks } from "../../runtime/opened-queue.ts";
import type { Arguments } from "../arguments.ts";
import { knownPeers, openQueue } from "../open-queue.ts";
import { periodOf } from "../options.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const [to, ...more] = args.all("to");
  if (to === undefined || more.length > 0) throw args.misuse("name one peer with --to");
  const period = periodOf(args);
  const { since, until } = period;
  const like = args.text("like") ?? to;
  const dryRun = args.has("dry-run");
  const opened = await openQueue(args);
  const { state, record, config } = opened;
  try {
    const peer = config?.peers.find(({ name }) => name === to);
    await knownPeers(args, opened, [to, like]);
    if (config && !peer) throw args.misuse(`${config.file} has no peer called "${to}"`);
    if (!state) throw new UserError(EXIT.noSource, `there is no queue in ${config?.queue.path} yet`);
    const filters = peer ? compileRules(peer.rules).needs !== "nothing" : like !== to;
    const resend = new Resend({ queue: dryRun ? undefined : state.queue, to, filters });
    const reader = new RecordReader(record);
    if (!dryRun) await state.lockPeer(to);
    const work = async (): Promise<void> => {
      for await (const page of allEntries(opened, to)) resend.skip(page);
      const readRecord = async (from: number): Promise<void> => {
        for (const recorded of reader.ofPeer(like, period, from)) await resend.addRecorded(recorded);
      };
      const started = Date.now();
      await readRecord(since);
      for await (const page of allEntries(opened, like))
        await resend.add(page.filter(({ time }) => since <= time && time < until));
      // An entry that ended between the two is on record by now.
      await readRecord(started);
      await resend.commit();
    };
    await state.unlessUnwritable(work());
    if (!dryRun) await state.ask("wake");

    const { queued, waiting, unavailable } = resend.counts;
    const lacks = await recordLacks(opened, reader, period);
    if (unavailable > 0)
      lacks.push(
        `${plural(unavailable, "article")} from archives or a backfill's server must be sent from there again`,
      );
    const parts = [`${to}: ${plural(queued, "article")} ${dryRun ? "would be queued" : "queued"}`];
    if (waiting > 0) parts.push(`${plural(waiting, "is", "are")} in its queue already`);
    if (filters) parts.push("its rules apply before each offer");
    args.print({ peer: to, queued, waiting, unavailable, complete: lacks.length === 0 }, parts.join("; "));
    lacks.forEach(warn);
    return lacks.length > 0 ? EXIT.badData : EXIT.ok;
  } finally {
    await state?.close();
  }
}
