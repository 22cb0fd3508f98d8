// Reads feeds.toml into a Config: checks what involves more than one key, and fills in the defaults.

import { dirname, isAbsolute, join, resolve } from "node:path";
import { attempt } from "../base/errors.ts";
import { type Given, type KeyTable, list, settingsOf, tomlName } from "../base/keys.ts";
import type { Address } from "../nntp/address.ts";
import type { BrokerSettings } from "../queue/nats/settings.ts";
import { isPeerName } from "../sources/list/list-parser.ts";
import type { Config, SourceConfig } from "./config.ts";
import { ConfigError, ConfigFiles, describeProblem } from "./config-files.ts";
import { type KeyContext, readCertificates, readNatsCredentials } from "./key-files.ts";
import type { KeyPath } from "./key-lines.ts";
import { linkSettings, mergeKeys, peerSettings, readPassword } from "./peer-keys.ts";
import {
  COMMON_SOURCE_KEYS,
  PEER_KEYS,
  type PeerKeys,
  SECTIONS,
  SOURCE_KEYS,
  SOURCE_TYPES,
} from "./schema.ts";
import { TomlDocument } from "./toml-document.ts";

/** What an included file may have. */
const INCLUDABLE = ["sources", "peers"];
const TOP_LEVEL = [...Object.keys(SECTIONS), ...INCLUDABLE, "defaults", "include"];

/** Throws a ConfigError that lists every problem. With `offline`, secrets and certificates are not read. */
export function loadConfig(file: string | ConfigFiles, options: { offline?: boolean } = {}): Config {
  return new Loader(typeof file === "string" ? new ConfigFiles(file) : file, options.offline).load();
}

function hasKey(keys: KeyTable, key: string): boolean {
  return Object.keys(keys).map(tomlName).includes(key);
}

/** Where a key belongs, for the message about one that stands in the wrong table. */
function homeOf(key: string): string | undefined {
  if (hasKey(PEER_KEYS, key)) return "under [defaults] or [peers.NAME]";
  if (key === "include") return "at the top of the main file, before any table";
  const section = Object.entries(SECTIONS).find(([, keys]) => hasKey(keys, key));
  return section && `under [${section[0]}]`;
}

function requireKey(document: TomlDocument, path: KeyPath, key: string, example: string): void {
  if (!document.lines.has([...path, key]))
    document.complain([...path, key], `it is required, as in ${key} = "${example}"`);
}

class Loader {
  private readonly main: TomlDocument;
  /** The main one, and then those that it includes. */
  private readonly documents: TomlDocument[];
  /** Where each peer is named. */
  private readonly places = new Map<string, string>();

  constructor(
    private readonly files: ConfigFiles,
    private readonly offline: boolean | undefined,
  ) {
    const open = (file: string): TomlDocument => new TomlDocument(file, files.text(file));
    this.main = open(files.main);
    this.documents = [this.main, ...this.included().map(open)];
  }

  load(): Config {
    const { main: document, documents, files } = this;
    const { root } = document;
    for (const each of documents) {
      const known = each === document ? TOP_LEVEL : INCLUDABLE;
      for (const key of Object.keys(each.root).filter((name) => !known.includes(name)))
        each.unknown([], key, known, TOP_LEVEL.includes(key) ? `in ${files.main}` : homeOf(key));
    }
    const section = <Name extends keyof typeof SECTIONS>(name: Name): Given<(typeof SECTIONS)[Name]> =>
      document.read([name], root[name], SECTIONS[name], homeOf);
    const queue = section("queue");
    const log = settingsOf(SECTIONS.log, section("log"));
    const config = {
      file: resolve(files.main),
      files,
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
    const problems = documents.flatMap((each) => each.problems);
    if (problems.length > 0) throw new ConfigError(problems);
    return { ...config, warnings: documents.flatMap(({ doubts }) => doubts).map(describeProblem) };
  }

  /** Each once, and never the main file itself, which "*.toml" matches too. */
  private included(): string[] {
    const { main, files } = this;
    const beside = (pattern: string): string =>
      isAbsolute(pattern) ? pattern : join(dirname(main.file), pattern);
    const found = main.checked(["include"], () =>
      list(main.root.include ?? []).flatMap((pattern) => files.matching(beside(pattern))),
    );
    const byPath = new Map(found?.map((file) => [resolve(file), file]));
    byPath.delete(resolve(main.file));
    return [...byPath.values()];
  }

  /** With `inherits`, a complaint about a key from [defaults] is made where the key stands. */
  private context(document: TomlDocument, path: KeyPath, inherits: boolean = false): KeyContext {
    const { main, offline } = this;
    const complain = (key: string, message: string): void => {
      const inherited = inherits && !document.lines.has([...path, key]) && main.lines.has(["defaults", key]);
      if (inherited) main.complain(["defaults", key], message);
      else document.complain([...path, key], message);
    };
    return { offline, complain };
  }

  private peers(): Pick<Config, "peers" | "peerKeys"> {
    const { main, places } = this;
    const defaults = main.read(["defaults"], main.root.defaults, PEER_KEYS, homeOf);
    const result: Pick<Config, "peers" | "peerKeys"> = { peers: [], peerKeys: new Map() };
    const example = "each needs a table such as [peers.alpha]";
    for (const document of this.documents) {
      const { peers } = document.root;
      if (Array.isArray(peers)) document.complain(["peers"], `no peer is named; ${example}`);
      for (const [name, table] of Array.isArray(peers) ? [] : document.entries(["peers"], peers)) {
        const keys = this.peerKeys(document, name, table, defaults);
        if (!keys) continue;
        const context = this.context(document, ["peers", name], true);
        if (keys.ordered && main.lines.has(["queue", "url"]))
          context.complain("ordered", "a shared queue keeps no order; feed this peer from a local queue");
        result.peerKeys.set(name, keys);
        result.peers.push(peerSettings(name, keys.url, keys, context));
      }
    }
    if (places.size === 0) main.complain(["peers"], `no peer is named; ${example}`);
    return result;
  }

  private peerKeys(
    document: TomlDocument,
    name: string,
    table: unknown,
    defaults: PeerKeys,
  ): (PeerKeys & { url: Address }) | undefined {
    const path = ["peers", name];
    const before = this.places.get(name);
    if (before) document.complain(path, `this peer is named at ${before} too`);
    else this.places.set(name, `${document.file}:${document.lines.lineOf(path)}`);
    if (!isPeerName(name)) {
      const rule =
        "up to 255 bytes, with no colon, slash or control character, and spaces only singly between words";
      document.complain(path, `a peer's name is as in newsfeeds: ${rule}`);
    }
    const dotted = dottedName(name, table);
    if (dotted) return void document.complain(path, `a name with dots goes in quotes: [peers."${dotted}"]`);
    const own = document.read(path, table, PEER_KEYS, homeOf);
    const keys = mergeKeys(defaults, own);
    if (keys.ordered && (own.maxConnections ?? 1) > 1)
      document.complain([...path, "max_connections"], "an ordered feed has one connection");
    if (!defaults.url && typeof table === "object")
      requireKey(document, path, "url", "nntp://news.example.net");
    // A stand-in for a bad URL lets the other keys be checked too.
    return { ...keys, url: keys.url ?? { host: "", port: 0, tls: false } };
  }

  private sources(): SourceConfig[] {
    const seen = new Set<string>();
    return this.documents.flatMap((document) => {
      const { sources = [] } = document.root;
      if (!Array.isArray(sources)) {
        document.complain(["sources"], "each source starts with [[sources]], in double brackets");
        return [];
      }
      return sources.flatMap((table, index) => {
        const source = this.source(document, ["sources", index], table);
        const identity = JSON.stringify(
          source?.type === "server" ? [source.link.address, source.groups] : source?.path,
        );
        if (source && seen.has(identity)) document.complain(["sources", index], "this source is named twice");
        seen.add(identity);
        return source ?? [];
      });
    });
  }

  private source(document: TomlDocument, path: KeyPath, table: unknown): SourceConfig | undefined {
    const type = attempt(() => COMMON_SOURCE_KEYS.type((table as { type: unknown }).type, ""));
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
      this.places.has(text) ? text : text.split(/[\s,]+/).filter(Boolean),
    );
    requireKey(document, path, "type", "spool");
    for (const peer of peers ?? []) {
      if (!this.places.has(peer)) document.complain([...path, "peers"], `there is no peer called "${peer}"`);
    }
    if (peers?.length === 0)
      document.complain([...path, "peers"], "it is empty, so no peer would get anything");
    if (type === "server") {
      requireKey(document, path, "url", "nntp://news.example.net");
      requireKey(document, path, "groups", "comp.*");
      const link = keys.url && linkSettings(keys.url, keys, this.context(document, path));
      const { groups = "*", start = "oldest" } = keys;
      return link && { ...settingsOf(COMMON_SOURCE_KEYS, keys), type, peers, link, groups, start };
    }
    if (type)
      requireKey(document, path, "path", type === "diablo" ? "/news/dqueue" : "/var/spool/news/articles");
    if (type === "diablo") requireKey(document, path, "spool_root", "/news/spool/news");
    if (!type || !keys.path) return undefined;
    const { articleFormat: format = "auto", ...rest } = { ...keys, path: keys.path, peers };
    return type === "diablo" ? { ...rest, type, spoolRoot: keys.spoolRoot ?? "" } : { ...rest, type, format };
  }

  private broker(keys: Given<typeof SECTIONS.queue>): BrokerSettings | undefined {
    const context = this.context(this.main, ["queue"]);
    if (!this.main.lines.has(["queue", "url"])) {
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
