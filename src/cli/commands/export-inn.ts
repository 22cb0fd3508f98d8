// `newspump export-inn`: hands each peer's backlog back to innfeed or nntpsend. An entry leaves the queue only
// once its line is on disk where that feeder looks, behind whatever was there already.

import { createReadStream, existsSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { sleep } from "../../base/clock.ts";
import { EXIT, type ExitCode, isAbsent, UserError } from "../../base/errors.ts";
import { LF, printable } from "../../base/octets.ts";
import { makeDirectory } from "../../base/ownership.ts";
import { replaceFile } from "../../base/replace-file.ts";
import { plural, SECOND } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import { timeout } from "../../config/values.ts";
import { segmentFinder } from "../../inn/channel/journal-segment.ts";
import { ExportedLines } from "../../inn/export.ts";
import { channelsOf, findOldFeeder, readMigration } from "../../inn/import/read-migration.ts";
import { InnSite } from "../../inn/local-site.ts";
import { lockSite } from "../../inn/site-lock.ts";
import { printJson, warn } from "../../observe/output.ts";
import { flushSite } from "../../sources/list/ctlinnd.ts";
import { RENAMED_SUFFIX } from "../../sources/list/followed-list.ts";
import type { Arguments } from "../arguments.ts";
import { accountsOf, allEntries, knownPeers, type OpenedQueue, openQueue } from "../open-queue.ts";

const USUAL_WAIT = 30 * SECOND;
const POLL = SECOND / 5;

/** Where one peer's backlog goes. */
interface Destination {
  file: string;
  /** nntpsend's lock on the site. */
  lock?: string;
  /** Batches that newspump has renamed and not finished. They go there whole. */
  batches: string[];
}

export async function main(args: Arguments): Promise<ExitCode> {
  const deadline = AbortSignal.timeout(args.parsed("timeout", timeout) ?? USUAL_WAIT);
  const opened = await openQueue(args, true);
  const { config, state } = opened;
  try {
    if (!config || !state) throw args.misuse("name the configuration with -c feeds.toml");
    const inn = new InnSite(config.inn.conf);
    const old = findOldFeeder(args.operands[0], args.has("nntpsend"), inn);
    const feeder = old.nntpsend ? "nntpsend" : "innfeed";
    const { peers: sites, directory } = readMigration(old, inn, []);
    const channels = old.nntpsend ? [] : channelsOf(old.file, inn);
    const stopped = async (): Promise<boolean> =>
      !segmentFinder(config)().some(({ live }) => live) &&
      (await state.own()) &&
      (!state.broker || (await state.ask("status")).length === 0);
    if (!(await waitUntil(stopped, deadline)))
      throw new UserError(
        EXIT.workRemains,
        `newspump is still running, so nothing was changed; put ${feeder} back in its place first`,
      );

    const handed = new Map<string, { entries: number; file: string }>();
    const kept: string[] = [];
    for (const peer of await knownPeers(args, opened)) {
      const site = Object.keys(sites).find((name) => name.toLowerCase() === peer.toLowerCase());
      if (site === undefined) {
        const { pending = 0, failed = 0 } = (await accountsOf(opened)).get(peer) ?? {};
        if (pending + failed > 0)
          kept.push(`${peer} keeps its backlog in the queue, since ${old.file} has no such peer`);
        continue;
      }
      const destination = old.nntpsend
        ? {
            file: join(directory, `${site}=n`),
            lock: inn.conf && join(inn.conf.run, `LOCK.${site}`),
            batches: renamedBatches(config, site),
          }
        : { file: join(directory, site), batches: [] };
      const { entries, problems } = await handOver(
        opened,
        peer,
        destination,
        `handed to ${feeder}`,
        deadline,
      );
      kept.push(...problems.map((problem) => `${peer} keeps its backlog in the queue: ${problem}`));
      if (problems.length === 0) handed.set(peer, { entries, file: destination.file });
    }

    if (args.has("json")) printJson({ peers: Object.fromEntries(handed) });
    for (const [peer, { entries, file }] of args.has("json") ? [] : handed)
      process.stdout.write(
        `${printable(`${peer}: ${entries > 0 ? `${plural(entries, "entry", "entries")} handed over in ${file}` : "no backlog"}`)}\n`,
      );
    // innfeed looks for such files when it starts, and then only every ten minutes. One that has yet to lock its
    // peers is still starting, and a second would find them locked.
    const restarts =
      [...handed.values()].some(({ entries }) => entries > 0) && readMigration(old, inn, []).running;
    for (const { name } of restarts ? channels : []) if (inn.conf) await flushSite(inn.conf, name, warn);
    if (!old.nntpsend && channels.length === 0)
      warn("no line of newsfeeds runs innfeed; the files wait until one does");
    if (kept.length > 0) throw new UserError(EXIT.workRemains, ...kept);
    return EXIT.ok;
  } finally {
    await state?.close();
  }
}

async function handOver(
  opened: OpenedQueue,
  peer: string,
  { file, lock, batches }: Destination,
  reason: string,
  deadline: AbortSignal,
): Promise<{ entries: number; problems: string[] }> {
  const unlock = lock === undefined ? () => {} : await waitUntil(async () => lockSite(lock), deadline);
  if (!unlock) return { entries: 0, problems: ["nntpsend is at work on that site"] };
  try {
    const entered = async (): Promise<number | undefined> => (await accountsOf(opened)).get(peer)?.entries;
    const before = await entered();
    const lines = new ExportedLines(join(dirname(file), "newspump.articles"));
    if (batches.length > 0 || (await hasEntries(opened, peer))) {
      makeDirectory(dirname(file));
      await replaceFile(file, async (write) => {
        // If innfeed takes the old file meanwhile, its lines are only offered twice.
        for (const earlier of [file, ...batches]) await copyLines(earlier, write);
        await lines.write(allEntries(opened, peer), write);
      });
    }
    const problems = [
      ...lines.leftOut,
      ...((await entered()) === before ? [] : ["entries were added meanwhile; run this again"]),
    ];
    if (problems.length > 0) return { entries: lines.count, problems };
    await opened.state?.queue.purge(peer, false, reason);
    opened.saved?.purge([peer]);
    for (const batch of batches) rmSync(batch);
    return { entries: lines.count, problems };
  } finally {
    unlock();
  }
}

async function hasEntries(opened: OpenedQueue, peer: string): Promise<boolean> {
  for await (const _ of allEntries(opened, peer)) return true;
  return false;
}

function renamedBatches({ sources }: Config, site: string): string[] {
  return sources
    .flatMap((source) =>
      source.type === "batch" && source.flush === site ? source.path + RENAMED_SUFFIX : [],
    )
    .filter((file) => existsSync(file));
}

/** With a line end after the last, if that lacks one. */
async function copyLines(file: string, write: (bytes: Buffer) => void): Promise<void> {
  let last = LF;
  try {
    for await (const bytes of createReadStream(file) as AsyncIterable<Buffer>) {
      write(bytes);
      last = bytes.at(-1) ?? last;
    }
  } catch (error) {
    if (!isAbsent(error)) throw error;
  }
  if (last !== LF) write(Buffer.from([LF]));
}

/** Resolves to the first result that is true, or to the last one at the deadline. */
async function waitUntil<T>(look: () => Promise<T>, deadline: AbortSignal): Promise<T> {
  for (;;) {
    const result = await look();
    if (result || deadline.aborted) return result;
    await sleep(POLL, deadline);
  }
}
