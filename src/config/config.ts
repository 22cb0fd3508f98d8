// feeds.toml once it has been read and checked. Paths are absolute.

import type { ArticleFormat } from "../article/encoding.ts";
import type { LogFormat, LogLevel } from "../base/log.ts";
import type { PeerSettings } from "../feed/settings.ts";
import type { LinkSettings } from "../link/settings.ts";
import type { Address } from "../nntp/address.ts";
import type { RecordLimits } from "../outcomes/settings.ts";
import type { BrokerSettings } from "../queue/nats/settings.ts";
import type { PeerKeys } from "./peer-keys.ts";
import type { Listen } from "./values.ts";

interface AnySource {
  /** The only peers that get its articles. */
  peers?: string[];
  interval?: number;
  repair?: boolean;
}

export interface FileSourceConfig extends AnySource {
  type: "spool" | "batch";
  path: string;
  format: ArticleFormat;
  settle?: number;
  spoolRoot?: string;
  /** The site in newsfeeds that writes the batch. */
  flush?: string;
}

export interface ServerSourceConfig extends AnySource {
  type: "server";
  link: LinkSettings;
  groups: string;
  start: "oldest" | "now";
}

export interface DiabloSourceConfig extends AnySource {
  type: "diablo";
  /** The dqueue directory. */
  path: string;
  spoolRoot: string;
  dicmd?: string[];
  flushInterval?: number;
}

export type SourceConfig = FileSourceConfig | ServerSourceConfig | DiabloSourceConfig;

export interface MetricsConfig {
  listen?: Listen;
  textfile?: string;
  pushgateway?: string;
  job?: string;
  instance?: string;
}

export interface LogConfig {
  level?: LogLevel;
  format?: LogFormat;
  file?: string;
  articles?: boolean;
}

export interface InnreportConfig {
  interval: number;
  socket?: string;
}

export interface Config {
  file: string;
  queue: { path: string; broker?: BrokerSettings };
  outcomes: RecordLimits;
  metrics: MetricsConfig;
  log: LogConfig;
  innreport?: InnreportConfig;
  inn: { conf?: string; spill?: string };
  sources: SourceConfig[];
  peers: PeerSettings[];
  /** As written, so that the command line can override them. */
  defaults: PeerKeys;
  peerKeys: Map<string, PeerKeys & { url: Address }>;
}
