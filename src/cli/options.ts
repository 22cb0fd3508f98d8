// Turns the flags that several commands share into settings.

import { LOG_FORMATS, LOG_LEVELS, type LogLevel } from "../base/log.ts";
import type { Config, LogConfig, MetricsConfig } from "../config/config.ts";
import type { ConfigFiles } from "../config/config-files.ts";
import { configOfEnvironment, defaultConfigPath } from "../config/default-path.ts";
import type { KeyContext } from "../config/key-files.ts";
import { mergeKeys, peerSettings } from "../config/peer-keys.ts";
import type { LinkKeys, PeerKeys } from "../config/schema.ts";
import * as value from "../config/values.ts";
import type { PeerSettings } from "../feed/settings.ts";
import { parseProxy } from "../link/settings.ts";
import { formatAddress, parseAddress } from "../nntp/address.ts";
import type { LoggerSettings } from "../observe/logger.ts";
import { warn } from "../observe/output.ts";
import type { Period } from "../outcomes/totals-files.ts";
import type { Whereabouts } from "../runtime/last-good.ts";
import type { Arguments } from "./arguments.ts";

export function configFile(args: Arguments): string {
  const file = args.text("config") ?? defaultConfigPath();
  if (file === undefined) throw args.misuse("name the configuration with -c feeds.toml");
  return file;
}

export async function readConfig(
  args: Arguments,
  file: string | ConfigFiles,
  offline: boolean = false,
): Promise<Config> {
  const config = (await import("../config/load.ts")).loadConfig(file, { offline });
  config.queue.path = args.path("state") ?? config.queue.path;
  config.inn.conf = args.path("inn-conf") ?? config.inn.conf;
  return config;
}

/** For a command that needs no configuration, and so looks for none in the usual places. */
export async function namedConfig(args: Arguments): Promise<Config | undefined> {
  const file = args.text("config") ?? configOfEnvironment();
  return file === undefined ? undefined : readConfig(args, file);
}

/** Of --since and --until. Without `usualSpan`, the first must be given. */
export function periodOf(args: Arguments, usualSpan?: number): Period {
  const until = args.parsed("until", value.moment) ?? Infinity;
  const end = Math.min(until, Date.now());
  const since = args.parsed("since", value.moment) ?? (usualSpan && end - usualSpan);
  if (since === undefined) throw args.misuse("say from when with --since, as in --since 2d");
  if (since >= (usualSpan ? until : end))
    throw args.misuse("--since must be in the past, and before --until");
  return { since, until };
}

export function whereabouts(args: Arguments): Whereabouts {
  return { file: configFile(args), state: args.path("state"), innConf: args.path("inn-conf") };
}

export function logsArticles(args: Arguments, config: LogConfig = {}): boolean {
  return args.has("log-articles") || config.articles === true;
}

export function loggerSettings(
  args: Arguments,
  usual: LogLevel,
  timestamps: boolean,
  config: LogConfig = {},
): LoggerSettings {
  const verbose = usual === "warn" && args.all("verbose").length === 1 ? "info" : "debug";
  const asked =
    (args.has("trace") && "trace") || (args.has("verbose") && verbose) || (args.has("quiet") && "warn");
  const configured = config.level ?? (logsArticles(args, config) ? "info" : usual);
  return {
    level: args.parsed("log-level", value.oneOf(LOG_LEVELS)) ?? (asked || configured),
    format: args.parsed("log-format", value.oneOf(LOG_FORMATS)) ?? config.format ?? "text",
    file: config.file,
    timestamps,
  };
}

export function metricsConfig(args: Arguments, config: MetricsConfig = {}): MetricsConfig {
  const textfile = args.text("metrics-textfile") ?? config.textfile;
  const pushgateway = args.parsed("pushgateway", value.httpUrl) ?? config.pushgateway;
  return { ...config, textfile, pushgateway };
}

export function linkKeys(args: Arguments, prefix: string = ""): LinkKeys {
  const path = (name: string): string | undefined => args.path(prefix + name);
  return {
    username: args.text(`${prefix}username`),
    passwordFile: path("password-file"),
    passwordEnv: args.text(`${prefix}password-env`),
    starttls: args.has(`${prefix}starttls`) || undefined,
    tlsCa: path("tls-ca"),
    tlsCert: path("tls-cert"),
    tlsKey: path("tls-key"),
    tlsServerName: args.text(`${prefix}tls-server-name`),
    tlsVerify: args.has(`${prefix}no-tls-verify`) ? false : undefined,
    compress: args.has(`${prefix}compress`) || undefined,
    proxy: args.parsed(`${prefix}proxy`, parseProxy) ?? args.parsed("proxy", parseProxy),
    sourceAddress: args.parsed("source-address", value.ipAddress),
    ipFamily: args.parsed("ip-family", value.ipFamily),
    connectTimeout: args.parsed("connect-timeout", value.timeout),
    replyTimeout: args.parsed("reply-timeout", value.timeout),
  };
}

export function flagContext(args: Arguments, prefix: string = ""): KeyContext {
  return {
    complain(key, message) {
      throw args.misuse(`--${prefix}${key.replaceAll("_", "-")}: ${message}`);
    },
  };
}

/** A configured peer or a URL, with the command line's keys over its own. */
export function namedPeer(
  args: Arguments,
  written: string,
  overrides: PeerKeys,
  config: Config | undefined,
): PeerSettings {
  const context = flagContext(args);
  const configured = config?.peerKeys.get(written);
  if (configured) return peerSettings(written, configured.url, mergeKeys(configured, overrides), context);
  if (config && isBareName(written)) {
    throw args.misuse(
      `${config.file} has no peer called "${written}", only ${[...config.peerKeys.keys()].join(", ")}`,
    );
  }
  // Not [defaults]: its password is for the configured peers alone.
  const address = args.read("the peer", written, parseAddress);
  return peerSettings(formatAddress(address), address, overrides, context);
}

/** Without -c a peer's name is taken for a host, which is seldom meant if the usual feeds.toml has such a peer. */
export async function warnOfConfiguredNames(args: Arguments, written: readonly string[]): Promise<void> {
  const names = written.filter((name) => !name.includes(":"));
  const file = names.length > 0 ? defaultConfigPath() : undefined;
  const config = file === undefined ? undefined : await readConfig(args, file, true).catch(() => undefined);
  for (const name of names) {
    const configured = config?.peerKeys.get(name);
    if (!configured) continue;
    const advice = `"${name}" is a peer in ${file}: add -c ${file} for its settings, or write nntp://${name} for a host`;
    if (isBareName(name) && configured.url.host !== name) throw args.misuse(advice);
    warn(advice);
  }
}

/** Whether a name has no dot or port, and so is unlikely to be a host's. */
function isBareName(name: string): boolean {
  return /^[\w-]+$/.test(name) && name !== "localhost";
}
