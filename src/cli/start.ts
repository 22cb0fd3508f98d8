// Loads the program with the code cache that the build made, which saves 40 ms of parsing.
// Another version of Node ignores the cache, and parses.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { Script } from "node:vm";
import type * as Main from "./main.ts";

const filename = fileURLToPath(new URL("main.cjs", import.meta.url));

export function compile(cachedData?: Buffer): Script {
  const source = `(function (module, require, __filename) {${readFileSync(filename, "utf8")}\n})`;
  return new Script(source, { filename, cachedData });
}

export function start(argv: string[]): Promise<void> {
  const module = { exports: {} as typeof Main };
  const script = compile(readFileSync(new URL("main.cache", import.meta.url)));
  script.runInThisContext()(module, createRequire(filename), filename);
  return module.exports.main(argv);
}
