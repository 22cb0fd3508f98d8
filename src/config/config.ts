// feeds.toml once it has been read and checked. Paths are absolute.

import type { ArticleFormat } from "../article/encoding.ts";
import type { Given } from "../base/keys.ts";
import type { PeerSettings } from "../feed/settings.ts";
import type { LinkSettings } from "../link/settings.ts";
import type { Address } from "../nntp/address.ts";
import type { RecordLimits } from "../outcomes/settings.ts";
import type { BrokerSettings } from "../queue/nats/settings.ts";
import type { ConfigFiles } from "./config-files.ts";
import type { COMMON_SOURCE_KEYS, PeerKeys, SECTIONS, SOURCE_KEYS } from "./schema.ts";

export interface FileSourceConfig extends Omit<Given<typeof SOURCE_KEYS.batch>, "articleFormat"> {
  type: "spool" | "batch";
  path: string;
  format: ArticleFormat;
}

export interface ServerSourceConfig extends Given<typeof COMMON_SOURCE_KEYS> {
  type: "server";
  link: LinkSettings;
  groups: string;
  start: "oldest" | "now";
}

export interface DiabloSourceConfig extends Given<typeof SOURCE_KEYS.diablo> {
  type: "diablo";
  /** The dqueue directory. */
  path: string;
  spoolRoot: string;
}

export type SourceConfig = FileSourceConfig | ServerSourceConfig | DiabloSourceConfig;
export type MetricsConfig = Given<typeof SECTIONS.metrics>;
export type LogConfig = Given<typeof SECTIONS.log>;

export interface InnreportConfig {
  interval: number;
  socket?: string;
}

export interface Config {
  file: string;
  files: ConfigFiles;
  /** Each with its file and line. */
  warnings: string[];
  queue: { path: string; broker?: BrokerSettings };
  outcomes: RecordLimits;
  metrics: MetricsConfig;
  log: LogConfig;
  innreport?: InnreportConfig;
  uplink: { rate: number };
  inn: Given<typeof SECTIONS.inn>;
  sources: SourceConfig[];
  peers: PeerSettings[];
  /** Each peer's keys with those of [defaults], so that the command line can override them. */
  peerKeys: Map<string, PeerKeys & { url: Address }>;
}
