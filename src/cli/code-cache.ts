// Loads the main program with the code cache that the build made, which saves 40 ms of parsing.
// V8 crashes on a cache that is damaged, or that another build of Node made with the same V8. So a
// cache is used only if it starts with the label that this Node would give it. Otherwise Node parses.

import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { Script } from "node:vm";
import { crc32 } from "node:zlib";
import type * as Main from "./main.ts";

const filename = join(__dirname, "main.cjs");

function label(source: Buffer, cache: Buffer): string {
  const { version, versions, platform, arch, execPath } = process;
  // The size tells a distribution's build from the official one of the same version.
  const node = [version, versions.v8, platform, arch, statSync(execPath).size];
  return `${node.join(" ")} ${crc32(source)} ${crc32(cache)}\n`;
}

function usableCache(source: Buffer): Buffer | undefined {
  try {
    const file = readFileSync(join(__dirname, "main.cache"));
    const start = file.indexOf("\n") + 1;
    const cache = file.subarray(start);
    return file.toString("latin1", 0, start) === label(source, cache) ? cache : undefined;
  } catch {
    return undefined;
  }
}

export function compile(source: Buffer = readFileSync(filename), cachedData?: Buffer): Script {
  return new Script(`(function (module, require, __filename) {${source}\n})`, { filename, cachedData });
}

/** What the build writes to main.cache. */
export function labelledCache(script: Script): Buffer {
  const cache = script.createCachedData();
  return Buffer.concat([Buffer.from(label(readFileSync(filename), cache)), cache]);
}

export function loadMain(): typeof Main {
  const module = { exports: {} as typeof Main };
  const source = readFileSync(filename);
  compile(source, usableCache(source)).runInThisContext()(module, require, filename);
  return module.exports;
}
