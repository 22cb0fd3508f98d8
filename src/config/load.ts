// Reads feeds.toml into a Config: checks what involves more than one key, and fills in the defaults.

import { dirname, resolve } from "node:path";
import { MINUTE, SECOND } from "../base/units.ts";
import { DEFAULT_LIMITS } from "../outcomes/settings.ts";
import type { BrokerSettings } from "../queue/nats/settings.ts";
import { isPeerName } from "../sources/list/list-parser.ts";
import type { Config, SourceConfig } from "./config.ts";
import type { KeyContext } from "./key-files.ts";
import { readCertificates, readNatsCredentials } from "./key-files.ts";
import type { KeyPath } from "./key-lines.ts";
import { linkSettings, mergeKeys, peerSettings, readPassword } from "./peer-keys.ts";
import { type KeysOf, PEER_KEYS, SECTIONS, type Shape, SOURCE_KEYS, SOURCE_TYPES } from "./schema.ts";
import { TomlDocument } from "./toml-document.ts";

const TABLES = [...Object.keys(SECTIONS), "sources", "defaults", "peers"];

/** Throws a ConfigError that lists every problem. With `offline`, secrets and certificates are not read. */
export function loadConfig(file: string, options: { offline?: boolean } = {}): Config {
  return new Loader(file, options.offline).load();
}

function homeOf(key: string): string | undefined {
  if (Object.hasOwn(PEER_KEYS, key)) return "under [defaults] or [peers.NAME]";
  const section = Object.entries(SECTIONS).find(([, shape]) => Object.hasOwn(shape, key));
  return section && `under [${section[0]}]`;
}

class Loader {
  private readonly document: TomlDocument;
  private readonly directory: string;

  constructor(
    file: string,
    private readonly offline: boolean | undefined,
  ) {
    this.document = new TomlDocument(file);
    this.directory = dirname(resolve(file));
  }

  load(): Config {
    const { document } = this;
    const { root } = document;
    for (const key of Object.keys(root)) {
      const home = homeOf(key);
      if (!TABLES.includes(key)) document.unknown([], key, TABLES, home && ` here; it belongs ${home}`);
    }
    const queue = this.table(["queue"], root.queue, SECTIONS.queue);
    const metrics = this.table(["metrics"], root.metrics, SECTIONS.metrics);
    const log = this.table(["log"], root.log, SECTIONS.log);
    const outcomes = this.table(["outcomes"], root.outcomes, SECTIONS.outcomes);
    const inn = this.table(["inn"], root.inn, SECTIONS.inn);
    const peers = this.peers();
    const config: Config = {
      file: resolve(document.file),
      queue: { path: resolve(this.directory, queue.path ?? "state"), broker: this.broker(queue) },
      outcomes: {
        maxAge: outcomes.max_age ?? DEFAULT_LIMITS.maxAge,
        maxSize: outcomes.max_size ?? DEFAULT_LIMITS.maxSize,
      },
      metrics: { ...metrics, textfile: this.path(metrics.textfile) },
      log: { level: log.level, format: log.format, articles: log.articles, file: this.path(log.file) },
      innreport: log.innreport
        ? { interval: log.innreport_interval ?? 10 * MINUTE, socket: this.path(log.syslog_socket) }
        : undefined,
      inn: { conf: this.path(inn.conf), spill: this.path(inn.spill) },
      sources: this.sources(),
      ...peers,
    };
    document.finish();
    return config;
  }

  private table<Keys extends Shape>(path: KeyPath, table: unknown, shape: Keys): KeysOf<Keys> {
    return this.document.read(path, table, shape, homeOf);
  }

  private path(path: string | undefined): string | undefined {
    return path === undefined ? undefined : resolve(this.directory, path);
  }

  /** A complaint about an inherited key is made where the key stands. */
  private context(path: KeyPath, inherited?: KeyPath): KeyContext {
    const { document, directory, offline } = this;
    const tableOf = (key: string): KeyPath =>
      inherited && !document.lines.has([...path, key]) && document.lines.has([...inherited, key])
        ? inherited
        : path;
    return {
      directory,
      offline,
      complain: (key, message) => document.complain([...tableOf(key), key], message),
    };
  }

  private require(path: KeyPath, key: string, example: string): void {
    if (!this.document.lines.has([...path, key]))
      this.document.complain([...path, key], `it is required, as in ${key} = "${example}"`);
  }

  private peers(): Pick<Config, "peers" | "defaults" | "peerKeys"> {
    const { document } = this;
    const defaults = this.table(["defaults"], document.root.defaults, PEER_KEYS);
    const result: Pick<Config, "peers" | "defaults" | "peerKeys"> = {
      peers: [],
      defaults,
      peerKeys: new Map(),
    };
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
      const keys = mergeKeys(defaults, this.table(path, table, PEER_KEYS));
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
      const other = SOURCE_TYPES.find((name) => Object.hasOwn(SOURCE_KEYS[name], key));
      return other ? `to a source of type "${other}"` : homeOf(key);
    };
    const anyType = { ...SOURCE_KEYS.batch, ...SOURCE_KEYS.server, ...SOURCE_KEYS.diablo };
    const keys: KeysOf<typeof anyType> = document.read(
      path,
      table,
      (type ? SOURCE_KEYS[type] : anyType) as typeof anyType,
      elsewhere,
    );
    const { interval, repair } = keys;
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
    const common = { peers, interval, repair };
    if (type === "server") {
      this.require(path, "url", "nntp://news.example.net");
      this.require(path, "groups", "comp.*");
      const link = keys.url && linkSettings(keys.url, keys, this.context(path));
      return link && { type, ...common, link, groups: keys.groups ?? "*", start: keys.start ?? "oldest" };
    }
    if (type) this.require(path, "path", type === "diablo" ? "/news/dqueue" : "/var/spool/news/articles");
    if (type === "diablo") this.require(path, "spool_root", "/news/spool/news");
    const file = this.path(keys.path);
    if (!type || !file) return undefined;
    if (type === "diablo") {
      // A bare name is looked for on PATH.
      const dicmd = keys.dicmd?.map((word, position) =>
        position === 0 && word.includes("/") ? resolve(this.directory, word) : word,
      );
      return {
        type,
        ...common,
        path: file,
        spoolRoot: this.path(keys.spool_root) ?? "",
        dicmd,
        flushInterval: keys.flush_interval,
      };
    }
    const { article_format: format = "auto", settle, flush } = keys;
    return { type, ...common, path: file, format, settle, flush, spoolRoot: this.path(keys.spool_root) };
  }

  private broker(keys: KeysOf<typeof SECTIONS.queue>): BrokerSettings | undefined {
    const context = this.context(["queue"]);
    if (!this.document.lines.has(["queue", "url"])) {
      for (const key of Object.keys(keys))
        if (key !== "path") context.complain(key, "it is for a broker, and url names none");
    }
    if (!keys.url) return undefined;
    // Even a look at the queue needs these.
    context.offline = false;
    const tls = readCertificates(keys, context);
    const secure = keys.tls || tls.ca || tls.cert || keys.url.some((url) => url.startsWith("tls:"));
    return {
      servers: keys.url,
      name: keys.name ?? "newspump",
      replicas: keys.replicas ?? 1,
      takeover: keys.takeover ?? 15 * SECOND,
      username: keys.username,
      password: readPassword(keys, context),
      credentials: readNatsCredentials(keys.credentials_file, context),
      tls: secure ? tls : undefined,
    };
  }
}

/** [peers.news.example.net] is three tables, one inside the other. Returns the name that was meant. */
function dottedName(name: string, table: unknown): string | undefined {
  const entries = typeof table === "object" && table !== null ? Object.entries(table) : [];
  const [key, inner] = entries[0] ?? [];
  if (key === undefined || Object.hasOwn(PEER_KEYS, key) || typeof inner !== "object" || Array.isArray(inner))
    return undefined;
  return dottedName(`${name}.${key}`, inner) ?? `${name}.${key}`;
}
