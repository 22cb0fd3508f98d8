// Finds and reads the configuration of the feeder that newspump replaces, or goes back to.

import { existsSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { EXIT, UserError } from "../../base/errors.ts";
import { readText } from "../../config/text-file.ts";
import { requireSource } from "../../sources/operand/operand.ts";
import type { InnSite } from "../local-site.ts";
import { parseNewsfeeds } from "../newsfeeds.ts";
import { fromInnfeed } from "./from-innfeed.ts";
import { type InnfeedChannel, innfeedChannels } from "./from-newsfeeds.ts";
import { fromNntpsend } from "./from-nntpsend.ts";
import type { InnMigration } from "./inn-migration.ts";
import { parseInnfeedConf } from "./innfeed-conf.ts";

export interface OldFeeder {
  /** innfeed.conf or nntpsend.ctl. */
  file: string;
  nntpsend: boolean;
}

export function findOldFeeder(named: string | undefined, nntpsend: boolean, inn: InnSite): OldFeeder {
  const file = resolve(
    named ?? join(inn.require("finding the file").etc, nntpsend ? "nntpsend.ctl" : "innfeed.conf"),
  );
  return { file, nntpsend: nntpsend || /nntpsend|\.ctl$/.test(basename(file)) };
}

/** `configured` has the peers of feeds.toml, whose backlog is looked for too. */
export function readMigration(
  { file, nntpsend }: OldFeeder,
  inn: InnSite,
  configured: string[],
  passwdFile?: string,
): InnMigration {
  requireSource(file);
  const text = readText(file);
  const beside = join(dirname(file), "passwd.nntp");
  const passwd = passwdFile ?? (existsSync(beside) ? beside : undefined);
  const migration = nntpsend
    ? fromNntpsend(file, text, passwd === undefined ? "" : readText(passwd), inn.conf)
    : fromInnfeed(parseInnfeedConf(file, text), channelsOf(file, inn), inn.conf, configured);
  if (Object.keys(migration.peers).length + configured.length === 0)
    throw new UserError(EXIT.config, `${file} names no peer`);
  return migration;
}

/** From the newsfeeds beside innfeed.conf, or else from the site's own. */
export function channelsOf(file: string, { conf }: InnSite): InnfeedChannel[] {
  const directories = [dirname(file), ...(conf ? [conf.etc] : [])];
  const newsfeeds = directories.map((directory) => join(directory, "newsfeeds")).find(existsSync);
  return newsfeeds ? innfeedChannels(parseNewsfeeds(newsfeeds, readText(newsfeeds)), file) : [];
}
