// Reads feeds.toml into a Config: checks what involves more than one key, and fills in the defaults.

import { resolve } from "node:path";
import { type Given, type KeyTable, settingsOf, tomlName } from "../base/keys.ts";
import type { BrokerSettings } from "../queue/nats/settings.ts";
import { isPeerName } from "../sources/list/list-parser.ts";
import type { Config, SourceConfig } from "./config.ts";
import { type KeyContext, readCertificates, readNatsCredentials } from "./key-files.ts";
import type { KeyPath } from "./key-lines.ts";
import { linkSettings, mergeKeys, peerSettings, readPassword } from "./peer-keys.ts";
import { COMMON_SOURCE_KEYS, PEER_KEYS, SECTIONS, SOURCE_KEYS, SOURCE_TYPES } from "./schema.ts";
import { TomlDocument } from "./toml-document.ts";

const TABLES = [...Object.keys(SECTIONS), "sources", "defaults", "peers"];

/** Throws a ConfigError that lists every problem. With `offline`, secrets and certificates are not read. */
export function loadConfig(file: string, options: { offline?: boolean } = {}): Config {
  return new Loader(new TomlDocument(file), options.offline).load();
}

function hasKey(keys: KeyTable, key: string): boolean {
  return Object.keys(keys).map(tomlName).includes(key);
}

/** Where a key belongs, for the message about one that stands in the wrong table. */
function homeOf(key: string): string | undefined {
  if (hasKey(PEER_KEYS, key)) return "under [defaults] or [peers.NAME]";
  const section = Object.entries(SECTIONS).find(([, keys]) => hasKey(keys, key));
  return section && `under [${section[0]}]`;
}

class Loader {
  constructor(
    private readonly document: TomlDocument,
    private readonly offline: boolean | undefined,
  ) {}

  load(): Config {
    const { document } = this;
    const { root } = document;
    for (const key of Object.keys(root))
      if (!TABLES.includes(key)) document.unknown([], key, TABLES, homeOf(key));
    const section = <Name extends keyof typeof SECTIONS>(name: Name): Given<(typeof SECTIONS)[Name]> =>
      document.read([name], root[name], SECTIONS[name], homeOf);
    const queue = section("queue");
    const log = settingsOf(SECTIONS.log, section("log"));
    const config: Config = {
      file: resolve(document.file),
      metrics: section("metrics"),
      log,
      innreport: log.innreport ? { interval: log.innreportInterval, socket: log.syslogSocket } : undefined,
      outcomes: settingsOf(SECTIONS.outcomes, section("outcomes")),
      uplink: settingsOf(SECTIONS.uplink, section("uplink")),
      inn: section("inn"),
      ...this.peers(),
      queue: { path: queue.path ?? resolve(document.directory, "state"), broker: this.broker(queue) },
      sources: this.sources(),
    };
    document.finish();
    return config;
  }

  /** A complaint about an inherited key is made where the key stands. */
  private context(path: KeyPath, inherited?: KeyPath): KeyContext {
    const { document, offline } = this;
    const tableOf = (key: string): KeyPath =>
      inherited && !document.lines.has([...path, key]) && document.lines.has([...inherited, key])
        ? inherited
        : path;
    return { offline, complain: (key, message) => document.complain([...tableOf(key), key], message) };
  }

  private require(path: KeyPath, key: string, example: string): void {
    if (!this.document.lines.has([...path, key]))
      this.document.complain([...path, key], `it is required, as in ${key} = "${example}"`);
  }

  private peers(): Pick<Config, "peers" | "peerKeys"> {
    const { document } = this;
    const defaults = document.read(["defaults"], document.root.defaults, PEER_KEYS, homeOf);
    const result: Pick<Config, "peers" | "peerKeys"> = { peers: [], peerKeys: new Map() };
    const tables = Array.isArray(document.root.peers)
      ? undefined
      : document.entries(["peers"], document.root.peers);
    if (!tables?.length)
      document.complain(["peers"], "no peer is named; each needs a table such as [peers.alpha]");
    for (const [name, table] of tables ?? []) {
      const path = ["peers", name];
      if (!isPeerName(name)) {
        const rule =
          "up to 255 bytes, with no colon, slash or control character, and spaces only singly between words";
        document.complain(path, `a peer's name is as in newsfeeds: ${rule}`);
      }
      const dotted = dottedName(name, table);
      if (dotted) {
        document.complain(path, `a name with dots goes in quotes: [peers."${dotted}"]`);
        continue;
      }
      const keys = mergeKeys(defaults, document.read(path, table, PEER_KEYS, homeOf));
      if (!defaults.url && typeof table === "object") this.require(path, "url", "nntp://news.example.net");
      // A stand-in for a bad URL lets the other keys be checked too.
      const url = keys.url ?? { host: "", port: 0, tls: false };
      result.peerKeys.set(name, { ...keys, url });
      result.peers.push(peerSettings(name, url, keys, this.context(path, ["defaults"])));
    }
    return result;
  }

  private sources(): SourceConfig[] {
    const { document } = this;
    const { sources = [] } = document.root;
    if (Array.isArray(sources)) {
      const seen = new Set<string>();
      return sources.flatMap((table, index) => {
        const source = this.source(["sources", index], table);
        const identity = JSON.stringify(
          source?.type === "server" ? [source.link.address, source.groups] : source?.path,
        );
        if (source && seen.has(identity)) document.complain(["sources", index], "this source is named twice");
        seen.add(identity);
        return source ?? [];
      });
    }
    document.complain(["sources"], "each source starts with [[sources]], in double brackets");
    return [];
  }

  private source(path: KeyPath, table: unknown): SourceConfig | undefined {
    const { document } = this;
    const type = SOURCE_TYPES.find((name) => name === (table as { type?: unknown } | null)?.type);
    const elsewhere = (key: string): string | undefined => {
      const others = SOURCE_TYPES.filter((name) => hasKey(SOURCE_KEYS[name], key));
      return others.length > 0 ? `to a source of type "${others.join('" or "')}"` : homeOf(key);
    };
    const anyType = { ...SOURCE_KEYS.batch, ...SOURCE_KEYS.server, ...SOURCE_KEYS.diablo };
    const keys = document.read(
      path,
      table,
      (type ? SOURCE_KEYS[type] : anyType) as typeof anyType,
      elsewhere,
    );
    // A comma or a space separates names, unless it is part of one.
    const peers = keys.peers?.flatMap((text) =>
      document.lines.has(["peers", text]) ? text : text.split(/[\s,]+/).filter(Boolean),
    );
    this.require(path, "type", "spool");
    for (const peer of peers ?? []) {
      if (!document.lines.has(["peers", peer]))
        document.complain([...path, "peers"], `there is no peer called "${peer}"`);
    }
    if (peers?.length === 0)
      document.complain([...path, "peers"], "it is empty, so no peer would get anything");
    if (type === "server") {
      this.require(path, "url", "nntp://news.example.net");
      this.require(path, "groups", "comp.*");
      const link = keys.url && linkSettings(keys.url, keys, this.context(path));
      const { groups = "*", start = "oldest" } = keys;
      return link && { ...settingsOf(COMMON_SOURCE_KEYS, keys), type, peers, link, groups, start };
    }
    if (type) this.require(path, "path", type === "diablo" ? "/news/dqueue" : "/var/spool/news/articles");
    if (type === "diablo") this.require(path, "spool_root", "/news/spool/news");
    if (!type || !keys.path) return undefined;
    const { articleFormat: format = "auto", ...rest } = { ...keys, path: keys.path, peers };
    return type === "diablo" ? { ...rest, type, spoolRoot: keys.spoolRoot ?? "" } : { ...rest, type, format };
  }

  private broker(keys: Given<typeof SECTIONS.queue>): BrokerSettings | undefined {
    const context = this.context(["queue"]);
    if (!this.document.lines.has(["queue", "url"])) {
      for (const key of Object.keys(keys))
        if (key !== "path") context.complain(tomlName(key), "it is for a broker, and url names none");
    }
    if (!keys.url) return undefined;
    // A command that only reads the queue must log in to the brokers too.
    context.offline = false;
    const tls = readCertificates(keys, context);
    const secure = keys.tls || tls.ca || tls.cert || keys.url.some((url) => url.startsWith("tls:"));
    const { name, replicas, takeover, username } = settingsOf(SECTIONS.queue, keys);
    return {
      ...{ servers: keys.url, name, replicas, takeover, username },
      password: readPassword(keys, context),
      credentials: readNatsCredentials(keys.credentialsFile, context),
      tls: secure ? tls : undefined,
    };
  }
}

/** [peers.news.example.net] is three tables, one inside the other. Returns the name that was meant. */
function dottedName(name: string, table: unknown): string | undefined {
  const entries = typeof table === "object" && table !== null ? Object.entries(table) : [];
  const [key, inner] = entries[0] ?? [];
  if (key === undefined || hasKey(PEER_KEYS, key) || typeof inner !== "object" || Array.isArray(inner))
    return undefined;
  return dottedName(`${name}.${key}`, inner) ?? `${name}.${key}`;
}
