// What a backfill finds out besides its counts: why articles are rejected, whether its first ones fare so badly
// that it should stop, what a dry run has met, and whether the peers have everything in the end.

import { DryRun } from "../audit/dry-run.ts";
import { explain } from "../audit/explain.ts";
import { Inquiry } from "../audit/inquiry.ts";
import { Inspector } from "../audit/inspector.ts";
import { Probation } from "../audit/probation.ts";
import { Survey } from "../audit/survey.ts";
import { Verification } from "../audit/verify.ts";
import { type Octets, toOctets } from "../base/octets.ts";
import { formatCount } from "../base/units.ts";
import type { AuditedPeer, PeerAudit } from "../feed/context.ts";
import { reopenRejected } from "../feed/rejections.ts";
import type { PeerSettings } from "../feed/settings.ts";
import { dialTcp } from "../link/dial.ts";
import { commonestFirst } from "../outcomes/totals.ts";
import type { Feeder } from "./feeder.ts";
import { type Stop, unlessAborted } from "./stop.ts";

export interface AuditedJob {
  peers: PeerSettings[];
  /** What the marks of this job start with. */
  scope: Octets;
  stop: Stop;
  dryRun?: boolean;
  /** Whether a peer that rejects nearly all of its first articles gets no more. */
  stopsOnRejections?: boolean;
}

export class BackfillAudit {
  /** By peer, as the next is. */
  readonly surveys = new Map<string, Survey>();
  readonly verifications = new Map<string, Verification>();
  private readonly inquiries: Map<string, Inquiry>;
  private feeder!: Feeder;
  private inspector!: Inspector;
  private readonly warnings: Promise<void>[] = [];
  private readonly halted = new Set<string>();

  constructor(private readonly job: AuditedJob) {
    this.inquiries = new Map(
      job.peers.map(({ name, link }) => [name, new Inquiry(link, dialTcp, job.stop.soft)]),
    );
  }

  /** For the engine, which must not call it before `start`. */
  readonly ofPeer = (peer: AuditedPeer): PeerAudit => {
    const { inspector, job } = this;
    const { name } = peer.settings;
    const { repairs } = this.feeder.engine.intake;
    const survey = job.dryRun ? new Survey(repairs) : undefined;
    if (survey) this.surveys.set(name, survey);
    const probation = new Probation(job.stopsOnRejections === true && !job.dryRun);
    const inquiry = this.inquiries.get(name) as Inquiry;
    return {
      dryRun: survey && new DryRun(peer, inspector, survey),
      mostInFlight: () => probation.mostInFlight,
      answered: (answer, count) => {
        if (probation.count(answer, count)) this.warnings.push(this.warn(peer, probation));
      },
      explain: (offer, bare) => explain(offer, bare, { inspector, inquiry, repairs }),
    };
  };

  /** The articles over which an earlier run stopped are offered again, since the cause may have been mended. */
  async start(feeder: Feeder): Promise<void> {
    const { queue, spoolReader } = feeder.engine.environment;
    this.feeder = feeder;
    this.inspector = new Inspector(spoolReader);
    for (const { name } of this.job.peers) {
      if (queue.marks.get(this.haltMark(name)) === undefined) continue;
      await reopenRejected(queue, name);
      await feeder.saveMarks([[this.haltMark(name), undefined]]);
    }
  }

  /** Once the feed is over. Resolves to whether every question that `verify` calls for was answered. */
  async conclude(verify: boolean | "numbers"): Promise<boolean> {
    const { engine, state } = this.feeder;
    const { peers, stop } = this.job;
    await unlessAborted(Promise.all(this.warnings), stop.hard);
    const asks = (verify || this.job.dryRun) && !stop.soft.aborted && !engine.queueError;
    if (!asks) return !verify;
    // First, since a peer may allow no more connections than the feed has.
    await unlessAborted(
      engine.drain().then(() => this.close()),
      stop.soft,
    );
    for (const [name, survey] of this.surveys)
      if (engine.snapshot(name)?.reached) survey.compare(await this.inquiries.get(name)?.groups());
    for (const peer of verify ? peers.filter(({ name }) => !this.halted.has(name)) : [])
      this.verifications.set(
        peer.name,
        new Verification(engine.environment, state.local, peer, engine.intake.repairs, verify === "numbers"),
      );
    const all = [...this.verifications.values()];
    await Promise.all(all.map((verification) => verification.run(stop.soft)));
    return !verify || (this.halted.size === 0 && all.every(({ error }) => error === undefined));
  }

  async close(): Promise<void> {
    await Promise.all([...this.inquiries.values()].map((inquiry) => inquiry.close()));
  }

  private async warn(peer: AuditedPeer, { rejected, accepted, stops }: Probation): Promise<void> {
    const { feeder } = this;
    const { log } = feeder.engine.environment;
    const { name } = peer.settings;
    const reasons = commonestFirst(await peer.rejections()).map(([reason]) => reason);
    log.warn(
      `rejected ${rejected} of its first ${formatCount(rejected + accepted)} articles: ${reasons.slice(0, 3).join(", ")}`,
      { peer: name },
    );
    const remembers = 'innd remembers what it rejects (see "Make innd forget its rejections" in guide.md)';
    if (!stops)
      return log.warn(`going on, though ${remembers}; --stop-on-rejections would stop here`, { peer: name });
    log.warn(`stopping, since ${remembers}; mend the cause, or give --keep-going`, { peer: name });
    this.halted.add(name);
    peer.halt();
    await feeder.saveMarks([[this.haltMark(name), "1"]]);
  }

  private haltMark(peer: string): Octets {
    return `${this.job.scope}halted ${toOctets(peer)}`;
  }
}
