// Where a channel's lines may be kept, found without reading feeds.toml, which may be what is wrong.

import { realpathSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { attempt } from "../../base/errors.ts";
import { findInnConf, type InnConf, readInnConf } from "../../spool/stores/inn/inn-conf.ts";

/** The site of the inn.conf that was named and the machine's usual one, as far as they can be read. */
export function innSites(named: string | undefined): InnConf[] {
  const files = [...new Set([findInnConf(named), findInnConf(undefined)])];
  return files.flatMap((file) => (file && attempt(() => readInnConf(file))) || []);
}

/** The best first. Only a channel that innd started prefers innd's directory. */
export function journalDirectories(
  config: string,
  state: string | undefined,
  sites: InnConf[],
  innd: boolean,
): string[] {
  const outgoing = sites.map((site) => site.outgoing);
  const own = [...(state === undefined ? [] : [resolve(state)]), dirname(resolve(config))];
  return [...new Set(innd ? [...outgoing, ...own] : [...own, ...outgoing])];
}

export function realPath(file: string): string {
  return attempt(() => realpathSync(file)) ?? resolve(file);
}
