// `newspump export-inn`: hands each peer's backlog back to innfeed or nntpsend, behind whatever that has already.

import { createReadStream, existsSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { type ExitCode, isAbsent } from "../../base/errors.ts";
import { makeDirectory } from "../../base/file-owner.ts";
import { LF } from "../../base/octets.ts";
import { replaceFile } from "../../base/replace-file.ts";
import type { Config } from "../../config/config.ts";
import { channelsOf, findOldFeeder, readMigration } from "../../inn/import/read-migration.ts";
import { InnSite } from "../../inn/local-site.ts";
import { lockSite } from "../../inn/site-lock.ts";
import { ExportedLines } from "../../observe/export.ts";
import { warn } from "../../observe/output.ts";
import { flushSite } from "../../sources/list/ctlinnd.ts";
import { RENAMED_SUFFIX } from "../../sources/list/followed-list.ts";
import type { Arguments } from "../arguments.ts";
import { HandBack } from "../hand-back.ts";
import { knownPeers, openQueue } from "../open-queue.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const opened = await openQueue(args, { create: true });
  const { config, state } = opened;
  try {
    if (!config || !state) throw args.misuse("name the configuration with -c feeds.toml");
    const inn = new InnSite(config.inn.conf);
    const old = findOldFeeder(args.operands[0], args.has("nntpsend"), inn);
    const { peers: sites, directory } = readMigration(old, inn, []);
    const handBack = new HandBack(args, opened, old.nntpsend ? "nntpsend" : "innfeed");
    await handBack.begin(config, state);

    for (const peer of await knownPeers(args, opened)) {
      const site = Object.keys(sites).find((name) => name.toLowerCase() === peer.toLowerCase());
      const batches = old.nntpsend && site !== undefined ? renamedBatches(config, site) : [];
      if (batches.length === 0 && !(await handBack.hasEntries(peer))) continue;
      const lock =
        old.nntpsend && inn.conf && site !== undefined ? join(inn.conf.run, `LOCK.${site}`) : undefined;
      const unlock = lock === undefined ? () => {} : await handBack.waitFor(() => lockSite(lock));
      if (site === undefined) handBack.keep(peer, `${old.file} has no such peer`);
      else if (!unlock) handBack.keep(peer, "nntpsend is at work on that site");
      else
        await handOver(handBack, peer, join(directory, old.nntpsend ? `${site}=n` : site), batches).finally(
          unlock,
        );
    }

    const channels = old.nntpsend ? [] : channelsOf(old.file, inn);
    if (!old.nntpsend && channels.length === 0)
      warn("no line of newsfeeds runs innfeed; its backlog waits until one does");
    // innfeed looks for such files when it starts, and then only every ten minutes. One that has yet to lock its
    // peers is still starting, and a second would find them locked.
    if (inn.conf && handBack.handed.size > 0 && readMigration(old, inn, []).running)
      for (const { name } of channels) await flushSite(inn.conf, name, warn);
    return handBack.finish();
  } finally {
    await state?.close();
  }
}

/** `batches` are those that newspump has renamed and not finished. They go into the file whole. */
async function handOver(handBack: HandBack, peer: string, file: string, batches: string[]): Promise<void> {
  const lines = new ExportedLines(join(dirname(file), "newspump.articles"), "INN");
  const purged = await handBack.handOver(peer, lines, async (fill) => {
    makeDirectory(dirname(file));
    await replaceFile(file, async (write) => {
      // If innfeed takes the old file meanwhile, its lines are only offered twice.
      for (const earlier of [file, ...batches]) await copyLines(earlier, write);
      await fill(write);
    });
    return file;
  });
  for (const batch of purged ? batches : []) rmSync(batch);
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
