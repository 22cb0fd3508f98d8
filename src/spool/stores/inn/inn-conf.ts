// Where an INN site keeps its things, from inn.conf.

import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { cause, EXIT, UserError } from "../../../base/errors.ts";

const USUAL_PLACES = ["/etc/news", "/usr/local/news/etc", "/usr/local/etc/inn", "/usr/pkg/etc/inn"];

export interface InnConf {
  file: string;
  articles: string;
  spool: string;
  outgoing: string;
  etc: string;
  db: string;
  bin: string;
  run: string;
  /** Every setting, as written. */
  values: ReadonlyMap<string, string>;
}

/** The file that was named, else INNCONF's, else the first that exists in the usual places. */
export function findInnConf(named: string | undefined): string | undefined {
  const file =
    named ?? (process.env.INNCONF || USUAL_PLACES.map((location) => `${location}/inn.conf`).find(existsSync));
  return file && resolve(file);
}

export function noInnConf(need: string): UserError {
  return new UserError(
    EXIT.config,
    `${need} needs INN's inn.conf, and none was found: name it with --inn-conf or INNCONF`,
  );
}

export function readInnConf(file: string): InnConf {
  let text: string;
  try {
    text = readFileSync(file, "utf8");
  } catch (error) {
    throw new UserError(EXIT.config, `cannot read ${file}: ${cause(error)}`);
  }
  const values = new Map<string, string>();
  for (const [, key = "", quoted, bare = ""] of text.matchAll(
    /^[ \t\ufeff]*([\w-]+):[ \t]*(?:"((?:\\.|[^"\\])*)"|([^\s#;]+))/gm,
  )) {
    values.set(key, quoted?.replace(/\\(.)/g, "$1") ?? bare);
  }
  const news = values.get("pathnews");
  if (news === undefined && !values.has("pathspool") && !values.has("patharticles")) {
    throw new UserError(EXIT.config, `${file} sets no pathnews; is it INN's inn.conf?`);
  }
  const path = (name: string, under: string | undefined): string =>
    resolve(values.get(`path${name}`) ?? `${under ?? ""}/${name}`);
  const spool = path("spool", news);
  return {
    file,
    spool,
    articles: path("articles", spool),
    outgoing: path("outgoing", spool),
    etc: path("etc", news),
    db: path("db", news),
    bin: path("bin", news),
    run: path("run", news),
    values,
  };
}

/** The lines of cycbuff.conf and its like: without comments, and joined where one ends in a backslash. */
export function logicalLines(text: string): string[] {
  return text
    .replace(/(?<!\\)#.*/g, "")
    .replace(/\\[ \t]*\r?\n[ \t]*/g, "")
    .split("\n")
    .map((line) => line.trim())
    .filter(Boolean);
}
