// A channel's entry in newsfeeds, and the files besides its journal that may hold its lines.

import { readFileSync, statSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { attempt } from "../../base/errors.ts";
import type { Config } from "../../config/config.ts";
import type { InnConf } from "../../spool/stores/inn/inn-conf.ts";
import { type NewsfeedsEntry, parseNewsfeeds } from "../newsfeeds.ts";

/** Where release 0.1.0 put the lines of a channel that could not start. */
function rescueFile(inn: InnConf, configFile: string): string {
  return join(inn.outgoing, `newspump-${basename(configFile)}.unsent`);
}

/** The channels of newsfeeds that run newspump with this configuration. */
export function channelSites(inn: InnConf, configFile: string): NewsfeedsEntry[] {
  const text = attempt(() => readFileSync(join(inn.etc, "newsfeeds"), "utf8")) ?? "";
  const channels = parseNewsfeeds("newsfeeds", text).filter(
    ({ flags }) => flags.includes("Tc") || flags.includes("Tx"),
  );
  const exact = channels.filter(({ parameter }) => parameter.split(/[\s=]+/).includes(configFile));
  // One that names another configuration is another instance's.
  const likely = channels.filter(
    ({ site, parameter }) => /newspump/.test(site + parameter) && !/(\s-c|--config)[\s=]*\//.test(parameter),
  );
  return exact.length > 0 ? exact : likely;
}

/** Where innd spools for those channels. */
function spillFiles(inn: InnConf, configFile: string): string[] {
  return channelSites(inn, configFile).map(({ site, flags }) => {
    const file = resolve(inn.outgoing, flags.find((flag) => flag.startsWith("F"))?.slice(1) ?? site);
    return statSync(file, { throwIfNoEntry: false })?.isDirectory() ? join(file, "togo") : file;
  });
}

/** Every file that a channel takes in and deletes, whether or not it exists. */
export function unsentFiles(inn: InnConf | undefined, { file, inn: { spill } }: Config): string[] {
  const found = inn ? [rescueFile(inn, file), ...spillFiles(inn, file)] : [];
  return [...new Set(spill ? [...found, spill] : found)];
}
