// feeds.toml, the changes that an administrator makes to it, and the routing that follows from it.
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { WILDMATS } from "./articles.ts";

const toml = (keys) =>
  Object.entries(keys)
    .filter(([, value]) => value !== undefined)
    .map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`)
    .join("");

const someGroups = (dice) => (dice.chance(0.5) ? undefined : dice.pick(Object.keys(WILDMATS)));

/** Two tables for one server must differ in their groups. */
const otherGroups = ({ wildmats = [], tables }, dice) =>
  dice.pick(wildmats.filter((wildmat) => !tables.some(({ groups }) => groups === wildmat)));

/** One version of the file. */
class Version {
  constructor(peers, tables) {
    /** By name: { url, groups, mode }. */
    this.peers = peers;
    /** By source: its tables that are in the file. */
    this.tables = tables;
    this.sourceTexts = new Map(
      [...tables].map(([source, own]) => [
        source,
        own.map((table) => `[[sources]]\n${toml({ ...source.keys(table), peers: table.peers })}`).join(""),
      ]),
    );
    const peerTexts = [...peers].map(
      ([name, keys]) => `[peers.${name}]\n${toml({ ...keys, max_backoff: "300ms" })}`,
    );
    this.text = [...this.sourceTexts.values(), ...peerTexts].join("\n");
  }

  /** The peers that get the article, or undefined if it is not taken in at all. */
  route(source, article) {
    return this.audience(source, article)?.filter((name) => this.wants(name, article));
  }

  /** The same, before the peers' own rules. */
  audience(source, article) {
    const tables = this.tables.get(source).filter((table) => source.selects(table, article));
    if (tables.length === 0) return undefined;
    return [...this.peers.keys()].filter((name) => tables.some(({ peers }) => peers?.includes(name) ?? true));
  }

  wants(name, article) {
    return this.peers.has(name) && WILDMATS[this.peers.get(name).groups ?? "*"](article.groups);
  }

  toString() {
    const peers = [...this.peers].map(([name, { groups = "*" }]) => `${name} takes ${groups}`);
    const tables = [...this.tables].flatMap(([{ name }, own]) =>
      own.map(
        ({ groups, peers }) => `${name}${groups ? ` (${groups})` : ""} to ${peers?.join("+") ?? "all"}`,
      ),
    );
    return [...peers, ...tables].join("; ");
  }
}

export class Configuration {
  weights = { togglePeer: 2, regroupPeer: 2, toggleSource: 2, narrowSource: 2, reload: 1 };
  name = "feeds.toml";

  constructor({ directory, sources, peers }, dice) {
    this.path = join(directory, "feeds.toml");
    this.sources = sources;
    this.peers = peers.map((peer, place) => ({
      peer,
      on: place < 2 || dice.chance(0.5),
      groups: place === 0 ? undefined : someGroups(dice),
      mode: dice.pick([undefined, undefined, "check"]),
    }));
    for (const [place, source] of sources.entries()) {
      const on = place === 0 || dice.chance(0.9);
      const routes =
        source.mayBeTwice && dice.chance(0.6)
          ? peers.slice(0, 2).map(({ name }) => [name])
          : [dice.chance(0.25) ? this.somePeers(dice) : undefined];
      for (const peers of routes) source.tables.push({ on, peers, groups: otherGroups(source, dice) });
    }
  }

  somePeers(dice) {
    return dice.some(this.peers.map(({ peer }) => peer.name)).sort();
  }

  /** Returns the version that is now in the file, or nothing if that has not changed. */
  write() {
    const on = this.peers.filter(({ on }) => on);
    const peers = new Map(on.map(({ peer, groups, mode }) => [peer.name, { url: peer.url, groups, mode }]));
    // A table may name only peers that exist, and goes with the last of them.
    const tablesOf = ({ tables }) =>
      tables
        .map((table) => ({ ...table, peers: table.peers?.filter((name) => peers.has(name)) }))
        .filter((table) => table.on && table.peers?.length !== 0);
    const version = new Version(peers, new Map(this.sources.map((source) => [source, tablesOf(source)])));
    if (version.text === this.version?.text) return;
    for (const [source, text] of this.version?.sourceTexts ?? [])
      if (text !== version.sourceTexts.get(source)) source.disturb(source.articles);
    writeFileSync(`${this.path}.new`, version.text);
    renameSync(`${this.path}.new`, this.path);
    this.version = version;
    return version;
  }

  togglePeer(dice) {
    const entry = dice.pick(this.peers.slice(1));
    if (!entry) return;
    entry.on = !entry.on;
    return `${entry.on ? "gains" : "loses"} the peer ${entry.peer.name}`;
  }

  regroupPeer(dice) {
    const entry = dice.pick(this.peers);
    entry.groups = someGroups(dice);
    return `gives ${entry.peer.name} the groups ${entry.groups ?? "*"}`;
  }

  toggleSource(dice) {
    const source = dice.pick(this.sources.slice(1));
    if (!source) return;
    const table = source.tables.find(({ on }) => !on) ?? dice.pick(source.tables);
    table.on = !table.on;
    return `${table.on ? "gains" : "loses"} a table for ${source.name}`;
  }

  narrowSource(dice) {
    const source = dice.pick(this.sources);
    const table = dice.pick(source.tables);
    if (source.wildmats && dice.chance(0.6)) table.groups = otherGroups(source, dice);
    else table.peers = dice.chance(0.3) ? undefined : this.somePeers(dice);
    return `changes a table of ${source.name}`;
  }

  reload() {
    return "is saved unchanged";
  }

  mend() {
    for (const entry of [...this.peers, ...this.sources.flatMap(({ tables }) => tables)]) entry.on = true;
  }
}
