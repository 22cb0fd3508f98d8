// `newspump channel`: the main program. Its first stage (inn/channel/first-stage.ts) writes stdin to a
// journal, and runs this as a child that queues the journal's lines and feeds.

import { sleep } from "../../base/clock.ts";
import { EXIT, type ExitCode } from "../../base/errors.ts";
import { toOctets } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import { CRON_PATIENCE, feedToEnd } from "../../feed/completion.ts";
import { FirstStageLink } from "../../inn/channel/first-stage-link.ts";
import { JournalReader } from "../../inn/channel/journal-reader.ts";
import { segmentFinder } from "../../inn/channel/journal-segment.ts";
import { startedByInnd } from "../../inn/channel/processes.ts";
import { matchPeers } from "../../inn/channel/site-names.ts";
import { unsentFiles } from "../../inn/channel/spill.ts";
import { SETTLE } from "../../runtime/configured-sources.ts";
import { channelDirectories } from "../../runtime/last-good.ts";
import { Service } from "../../runtime/service.ts";
import { unlessAborted } from "../../runtime/stop.ts";
import { FlushedBatch } from "../../sources/list/flushed-batch.ts";
import type { ListSettings } from "../../sources/list/list-intake.ts";
import { CONFIGURED, type Source, type SourceIntake } from "../../sources/source.ts";
import type { Arguments } from "../arguments.ts";
import { whereabouts } from "../options.ts";
import { serviceOptions } from "../service-options.ts";

/** How often it tries, at first, to take the queue over from the channel before it. */
const OWNER_POLL = SECOND / 10;
/** After the end of its input it sends on for at most this long, and then finishes what is in flight. */
const LINGER = 2 * SECOND;

export async function main(args: Arguments): Promise<ExitCode> {
  const link = new FirstStageLink();
  const service = await Service.open({
    ...serviceOptions(args),
    fallback: channelDirectories(whereabouts(args), startedByInnd()),
  });
  const { engine, feeder, stop, log } = service;
  const { state } = feeder;
  const settings = (): ListSettings => {
    const { innConf, innArticles } = service.inn.listSettings;
    return {
      scope: CONFIGURED,
      format: "auto",
      final: false,
      settle: SETTLE.continuous,
      channel: true,
      innConf,
      innArticles,
    };
  };
  if (!service.inn.conf)
    log.warn("no inn.conf was found, so storage tokens cannot be read; name it with --inn-conf");
  const peers = (): string[] => service.config.peers.map(({ name }) => name);
  const naming = (intake: SourceIntake): SourceIntake => ({
    ...intake,
    add: (page) => intake.add({ ...page, peers: matchPeers(page.peers, peers()) }),
  });
  let spills: FlushedBatch[] = [];
  const findSpills = (): FlushedBatch[] =>
    unsentFiles(service.inn.conf, service.config).map((file) => new FlushedBatch(toOctets(file), settings()));
  service.moreSources = () => {
    spills = findSpills();
    return spills.map((spill) => {
      const source: Required<Source> = {
        scan: (intake) => spill.scan(naming(intake)),
        follow: (intake) => spill.follow(naming(intake)),
      };
      return { source, peers: undefined };
    });
  };

  // After a flush, the old channel owns the queue for a while. It is woken to feed what this one adds.
  const base = naming(engine.intake.forSource());
  const intake: SourceIntake = {
    ...base,
    signal: new AbortController().signal,
    async add(page) {
      // If the input has ended and the queue fails, exit: the journal keeps the lines for the next channel.
      const giveUp = (): unknown => link.ended && engine.queueError && service.fail(engine.queueError);
      const stuck = setInterval(giveUp, LINGER);
      await base.add(page).finally(() => clearInterval(stuck));
      if (!state.owned) void state.ask("wake").catch(() => {});
    },
  };
  link.onSignal((message) => {
    if (message.reload) service.hangUp();
    else stop.request("done", message.stop === "hard" ? 0 : undefined);
  });

  const cut = new AbortController();
  const journal = new JournalReader(intake, settings, peers);
  const findSegments = segmentFinder(service.config);
  findSegments((path, config) =>
    service.log.warn(
      `${path} has lines for the channel of ${config}; this one takes them once that file is removed`,
    ),
  );
  const fail = (error: unknown): void => service.fail(error);
  // For an ordered peer, the lines that innd wrote before this channel started must be queued first.
  const ordered = service.config.peers.some((peer) => peer.ordered);
  const takeEarlier = async (): Promise<void> => {
    await journal.takeEarlier(findSegments, stop.soft);
    for (const spill of findSpills()) await spill.scan(base);
  };
  const left = (ordered ? takeEarlier() : journal.takeOthers(findSegments, stop.soft)).catch(fail);
  const others = left.then(() => journal.followOthers(findSegments, stop.soft)).catch(fail);
  if (ordered) await left;
  const input = Promise.all([journal.followOwn(link, cut.signal).catch(fail), left]);
  const inputEnded = new AbortController();
  void input.then(() => inputEnded.abort());
  const starting = startWhenOwner(service, AbortSignal.any([inputEnded.signal, stop.soft])).catch(fail);

  if (await unlessAborted(input, stop.soft)) {
    await starting;
    const linger = AbortSignal.any([stop.soft, AbortSignal.timeout(LINGER)]);
    // With a short input, innd's spill file may not have been read yet.
    await unlessAborted(Promise.all(spills.map((spill) => spill.looked)), linger);
    if (engine.feeding && !link.killed) await feedToEnd(engine, [], CRON_PATIENCE, linger);
    stop.request("done", LINGER);
  }
  // Lines are read for as long as the peers take to finish.
  await unlessAborted(engine.drain(), stop.hard);
  cut.abort();
  await service.finish(Promise.all([input, others]));
  return EXIT.ok;
}

/**
 * Starts to feed once this process owns the queue. It tries once more after `signal` has aborted, so that
 * even the shortest input can be sent.
 */
async function startWhenOwner(service: Service, signal: AbortSignal): Promise<void> {
  const { state } = service.feeder;
  const owns = (): Promise<boolean> => state.own().catch(() => false);
  for (let waited = 0; !(await owns()); waited++) {
    if (signal.aborted) return;
    if (waited === 0) service.log.info("another instance is feeding from the queue; this one adds to it");
    await sleep(Math.min(SECOND, OWNER_POLL * (1 + waited / 50)), signal);
  }
  await service.start("may");
}
