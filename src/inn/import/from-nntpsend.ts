// nntpsend's sites and leftovers, in newspump's terms.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { mistake, peerUrl, type TomlTable } from "../../config/migration.ts";
import type { InnConf } from "../../spool/stores/inn/inn-conf.ts";
import type { InnMigration } from "./inn-migration.ts";

/** From passwd.nntp: `host:user:password[:authinfo]`, of which the first line for the host counts. */
export function credentialsFor(host: string, passwd: string): { username?: string; password?: string } {
  const lines = passwd.split(/\r?\n/).map((line) => line.split(":"));
  const [, username, password] = lines.find(([name]) => name?.toLowerCase() === host.toLowerCase()) ?? [];
  return { ...(username && { username }), ...(password && { password }) };
}

/** nntpsend.ctl has lines `site:host:size:flags`, the flags being innxmit's. */
export function fromNntpsend(
  file: string,
  text: string,
  passwd: string,
  inn: InnConf | undefined,
): InnMigration {
  const outgoing = inn?.outgoing ?? "/var/spool/news/outgoing";
  const migration: InnMigration = {
    defaults: {},
    peers: {},
    sources: [],
    notes: [],
    backlog: [],
    directory: outgoing,
    running: false,
  };
  text.split("\n").forEach((written, index) => {
    const place = `${file}:${index + 1}`;
    const line = written.replace(/#.*/, "").trim();
    if (line === "") return;
    const [site = "", host = "", size = "", flags = ""] = line.split(":").map((field) => field.trim());
    if (site === "" || host === "") throw mistake(place, "expected site:host:size:flags");
    if (Object.hasOwn(migration.peers, site)) throw mistake(place, `the site ${site} is there twice`);
    const note = (setting: string, why: string): unknown => migration.notes.push({ place, setting, why });
    if (size !== "") note(`size ${size}`, "a backlog is bounded by max_age, or by max_backlog in articles");

    const table: TomlTable = { url: peerUrl(host, undefined), ...credentialsFor(host, passwd) };
    for (const [flag, letters = "", option, value = ""] of flags.matchAll(
      /-([acdDHlnNprsv]*)(?:([PtTw])\s*(\d+))?(?!\S)|\S+/g,
    )) {
      if (letters === "" && option === undefined) note(flag, "innxmit does not know it either");
      for (const letter of letters) {
        if (letter === "c") table.mode ??= "take";
        else if (letter === "s" || letter === "N") table.mode = "ihave";
        else if (letter === "H")
          note("-H", "nntpsend does not pass it on, and sends whole articles; see headers_only");
        else note(`-${letter}`, "it has no counterpart");
      }
      if (option === "P") table.url = peerUrl(host, value);
      else if (option === "t") table.connect_timeout = `${value}s`;
      else if (option === "w") table.delay = `${value}s`;
      else if (option === "T") note(`-T ${value}`, "give newspump run a --timeout");
    }
    migration.peers[site] = table;
    migration.sources.push({ type: "batch", path: join(outgoing, site), flush: site, peers: [site] });
    const leftovers = [`${site}=n`, `${site}.work`].map((name) => join(outgoing, name)).filter(existsSync);
    migration.backlog.push(...leftovers.map((leftover) => ({ file: leftover, peer: site })));
  });
  return migration;
}
