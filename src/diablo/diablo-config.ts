// Where a Diablo site keeps its things, from diablo.config.

import { dirname, resolve } from "node:path";
import { readText } from "../config/text-file.ts";

export interface DiabloPaths {
  home: string;
  spool: string;
  dqueue: string;
  dnewsfeeds: string;
  dnntpspool: string;
}

/** Where Diablo's programs look unless they are told otherwise. */
export const USUAL_CONFIG = "/news/diablo.config";

export function usualConfig(): string {
  return process.env.DIABLO_CONFIG_PATH || USUAL_CONFIG;
}

/** In a path, %s stands for the directory that it is based on. Without path_home, the home is where the file is. */
export function readDiabloPaths(file: string): DiabloPaths {
  const settings = readText(file).matchAll(/^[ \t]*path_(\w+)[ \t]+([^\s#]+)/gim);
  const values = new Map([...settings].map(([, name = "", value = ""]) => [name.toLowerCase(), value]));
  const home = resolve(values.get("home") ?? dirname(file));
  const path = (name: string, usual: string, base: string): string =>
    resolve(
      home,
      (values.get(name) ?? usual).replace("%s", () => base),
    );
  const lib = path("lib", "%s", home);
  return {
    home,
    spool: path("spool", "%s/spool/news", home),
    dqueue: path("dqueue", "%s/dqueue", home),
    dnewsfeeds: path("dnewsfeeds", "%s/dnewsfeeds", lib),
    dnntpspool: path("dnntpspool", "%s/dnntpspool.ctl", lib),
  };
}
