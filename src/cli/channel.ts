import { sleep } from "../base/clock.ts";
import { cause, EXIT, type ExitCode, UserError } from "../base/errors.ts";
import { printable, toOctets } from "../base/octets.ts";
import { SECOND } from "../base/units.ts";
import { CRON_PATIENCE, feedToEnd } from "../feed/completion.ts";
import { channelInput } from "../inn/channel-input.ts";
import { rescue, rescueFile, spillFiles, startedByInnd } from "../inn/spill.ts";
import { ListReader, type ListSettings } from "../spool/sources/list-reader.ts";
import { MovedBatch } from "../spool/sources/moved-batch.ts";
import type { Intake } from "../spool/sources/source.ts";
import type { Arguments } from "./arguments.ts";
import { CONFIGURED, SETTLE } from "./configured-sources.ts";
import { InnSite } from "./inn-site.ts";
import { Service } from "./service.ts";
import { Stop, unlessAborted } from "./stop.ts";

const OWNER_POLL = SECOND / 10;
/** After the end of its input it sends on for at most this long, and then finishes what is in flight. */
const LINGER = 2 * SECOND;

export async function main(args: Arguments): Promise<ExitCode> {
  const service = await Service.open(args).catch((error) => keepLines(args, error));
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
  let spills: MovedBatch[] = [];
  service.moreSources = () => {
    const { inn, config } = service;
    const found = inn.conf ? [rescueFile(inn.conf, config.file), ...spillFiles(inn.conf, config.file)] : [];
    const files = new Set([...found, ...(config.inn.spill ? [config.inn.spill] : [])]);
    spills = [...files].map((file) => new MovedBatch(toOctets(file), settings()));
    return spills.map((source) => ({ source, peers: undefined }));
  };

  // After a flush the old channel still has the queue. It is told of our entries until it has gone.
  const base = engine.ingest.intake();
  const intake: Intake = {
    ...base,
    signal: new AbortController().signal,
    async add(find) {
      await base.add(find);
      if (!state.owned) void state.ask("wake").catch(() => {});
    },
  };
  const cut = new AbortController();
  const lines = new ListReader(intake, settings(), "stdin", toOctets(process.cwd()));
  const input = lines.addStream(channelInput(cut.signal), true).catch((error) => service.fail(error));
  const inputEnded = new AbortController();
  void input.then(() => inputEnded.abort());
  const starting = startWhenOwner(service, AbortSignal.any([inputEnded.signal, stop.soft])).catch((error) =>
    service.fail(error),
  );

  if (await unlessAborted(input, stop.soft)) {
    await starting;
    const linger = AbortSignal.any([stop.soft, AbortSignal.timeout(LINGER)]);
    // With a short input, innd's spill file may not have been read yet.
    await unlessAborted(Promise.all(spills.map((spill) => spill.looked)), linger);
    if (engine.feeding) await feedToEnd(engine, [], CRON_PATIENCE, linger);
    stop.request("done", LINGER);
  }
  // Lines are read for as long as the peers take to finish.
  await unlessAborted(engine.drain(), stop.hard);
  cut.abort();
  await service.finish(input);
  return EXIT.ok;
}

/** Tries once more after `signal` has aborted, so that even the shortest input can be sent. */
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

/**
 * innd starts a channel again as soon as it exits, and what it had written to it is lost each
 * time. So one that cannot start stays, and writes its lines where the next one looks for them.
 */
async function keepLines(args: Arguments, error: unknown): Promise<never> {
  const inn = startedByInnd() ? new InnSite(undefined).conf : undefined;
  if (inn) {
    const file = rescueFile(inn, args.text("config") ?? "feeds.toml");
    const advice = `nothing is sent; articles are listed in ${file} until this is mended and the channel flushed`;
    for (const line of [...(error instanceof UserError ? error.lines : [cause(error)]), advice]) {
      process.stderr.write(`newspump: ${printable(line)}\n`);
    }
    await rescue(channelInput(new Stop(Infinity, ["SIGINT", "SIGTERM"]).soft), file);
  }
  throw error;
}
