// From the [[sources]] of type "server" to sources. They are made together, since they share out their marks.

import type { ServerSourceConfig } from "../config/config.ts";
import { formatUrl } from "../nntp/address.ts";
import { ConfiguredServers, type ServerIdentity } from "../sources/server/server-marks.ts";
import { ServerSource } from "../sources/server/server-source.ts";
import { CONFIGURED } from "../sources/source.ts";
import { RemoteSpoolReader } from "../spool/stores/remote/remote-reader.ts";
import type { Feeder } from "./feeder.ts";

export async function serverSources(
  configs: readonly ServerSourceConfig[],
  feeder: Feeder,
): Promise<Map<ServerSourceConfig, ServerSource>> {
  const { queue, spoolReader } = feeder.engine.environment;
  const configured = new ConfiguredServers(CONFIGURED, configs.map(identityOf));
  const sources = new Map<ServerSourceConfig, ServerSource>();
  for (const config of configs) {
    const { link, groups, start, peers, interval } = config;
    const settings = { scope: CONFIGURED, final: false, groups, start, peers, interval, configured };
    sources.set(config, new ServerSource(await feeder.server(link), settings));
  }
  if (!(spoolReader instanceof RemoteSpoolReader)) return sources;
  // An entry names its article by message-id, so one that waits can be fetched from the source's new URL.
  for (const identity of configs.map(identityOf)) {
    const server = spoolReader.servers.get(identity.url);
    for (const url of configured.formerUrls(queue.marks, identity))
      if (server) spoolReader.servers.set(url, server);
  }
  return sources;
}

function identityOf({ link, groups, peers }: ServerSourceConfig): ServerIdentity {
  return { url: formatUrl(link.address), groups, peers };
}
