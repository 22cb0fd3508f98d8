// From the [[sources]] of feeds.toml to sources.

import { statSync } from "node:fs";
import { dirname } from "node:path";
import { isAbsent } from "../base/errors.ts";
import { type Octets, toOctets } from "../base/octets.ts";
import { SECOND } from "../base/units.ts";
import type { Config, SourceConfig } from "../config/config.ts";
import type { InnSite } from "../inn/local-site.ts";
import { formatUrl } from "../nntp/address.ts";
import { DirectorySource } from "../sources/directory/directory-source.ts";
import { FollowedList } from "../sources/list/followed-list.ts";
import type { ListSettings } from "../sources/list/list-intake.ts";
import { CONFIGURED, type Source } from "../sources/source.ts";
import type { Feeder } from "./feeder.ts";

/** Under cron a second does not matter. A daemon is meant to pass news on well within one. */
export const SETTLE = { cron: SECOND, continuous: 0.3 * SECOND };

export interface ConfiguredSource {
  source: Required<Source>;
  peers: string[] | undefined;
  repair?: boolean;
  /** What `status` calls it. Without a name, it is not shown. */
  name?: string;
}

export function sourceName(source: SourceConfig): string {
  return source.type === "server" ? `${formatUrl(source.link.address)} ${source.groups}` : source.path;
}

/** Why a source cannot be there as it is named, if it cannot. A batch's file may come later. */
export function absenceOf(source: SourceConfig): string | undefined {
  if (source.type === "server") return undefined;
  const kind = (path: string): string | undefined => {
    try {
      return statSync(path).isDirectory() ? "directory" : "file";
    } catch (error) {
      return isAbsent(error) ? undefined : "unknown";
    }
  };
  const found = kind(source.path);
  if (source.type === "spool" && found === "file")
    return `${source.path} is a file; a list of articles has type = "batch"`;
  if (source.type === "diablo" && found === "file")
    return `${source.path} is a file; name Diablo's dqueue directory`;
  if (source.type === "batch" && found === "directory")
    return `${source.path} is a directory; that has type = "spool"`;
  return found || (source.type === "batch" && kind(dirname(source.path)))
    ? undefined
    : `no such source: ${source.path}`;
}

/** Where the files of the sources, and of a channel, may be. */
export function spoolRoots({ sources }: Config, inn: InnSite): Octets[] {
  const roots = sources.flatMap((source) =>
    source.type === "server"
      ? []
      : source.type === "spool"
        ? source.path
        : (source.spoolRoot ?? dirname(source.path)),
  );
  return [...roots, ...(inn.conf ? [inn.conf.articles] : [])].map(toOctets);
}

export async function configuredSources(
  { sources }: Config,
  feeder: Feeder,
  inn: InnSite,
): Promise<ConfiguredSource[]> {
  const settle = feeder.engine.environment.continuous ? SETTLE.continuous : SETTLE.cron;
  const lists = new Set(
    sources.flatMap((source) => (source.type === "batch" ? [toOctets(source.path)] : [])),
  );
  const remote = sources.filter((source) => source.type === "server");
  const servers =
    remote.length > 0 ? await (await import("./server-sources.ts")).serverSources(remote, feeder) : undefined;
  const build = async (config: SourceConfig): Promise<Required<Source>> => {
    if (config.type === "server") return servers?.get(config) as Required<Source>;
    const common = { scope: CONFIGURED, final: false, interval: config.interval };
    if (config.type === "diablo") {
      const { DiabloSource } = await import("../sources/diablo/diablo-source.ts");
      const { dicmd, flushInterval } = config;
      const spoolRoot = toOctets(config.spoolRoot);
      return new DiabloSource(config.path, {
        ...common,
        kind: "diablo",
        format: "auto",
        settle: 0,
        spoolRoot,
        dicmd,
        flushInterval,
      });
    }
    const path = toOctets(config.path);
    const settings: ListSettings = {
      ...{ ...common, ...inn.listSettings, format: config.format, settle: config.settle ?? settle },
      spoolRoot: config.spoolRoot && toOctets(config.spoolRoot),
    };
    if (config.type === "spool") return new DirectorySource(path, settings);
    if (config.flush === undefined) return new FollowedList(path, settings, lists);
    const { FlushedBatch } = await import("../sources/list/flushed-batch.ts");
    return new FlushedBatch(path, settings, { site: config.flush, inn: inn.require("a source with flush") });
  };
  return Promise.all(
    sources.map(async (config) => ({
      source: await build(config),
      peers: config.peers,
      repair: config.repair,
      name: sourceName(config),
    })),
  );
}
