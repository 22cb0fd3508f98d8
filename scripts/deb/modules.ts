// Which npm packages the program needs on this machine, and which of their files.

import { existsSync } from "node:fs";
import { join } from "node:path";
import { BuildError, filesIn, read, readJson } from "./tools.ts";

export interface Module {
  /** From the checkout's root, as node_modules/NAME. */
  path: string;
  name: string;
  version: string;
  license?: string;
  author?: string | { name: string };
  main?: string;
  /** All of its own, without those of the packages in it. */
  files: string[];
}

interface Locked {
  version: string;
  dev?: boolean;
  os?: string[];
  cpu?: string[];
}

const LOADABLE = /\.([cm]?js|json|wasm|node)$/;
const NOT_FOR_RUNNING = /^(tests?|examples?|bench(marks?)?|docs?|scripts|bin|coverage)\//;
/** Nested packages are listed on their own, and hidden files were published by mistake. */
const NOT_ITS_OWN = /^node_modules\/|(^|\/)\./;

export function productionModules(): Module[] {
  const { packages } = readJson<{ packages: Record<string, Locked> }>("package-lock.json");
  return Object.entries(packages)
    .filter(([path, { dev }]) => path !== "" && !dev)
    .filter(([, { os, cpu }]) => (os?.includes("linux") ?? true) && (cpu?.includes(process.arch) ?? true))
    .map(([path, { version }]) => {
      const file = join(path, "package.json");
      const manifest = existsSync(file) ? readJson<Omit<Module, "path" | "files">>(file) : undefined;
      // Even an optional one: a package without koffi would be slower for everyone.
      if (manifest?.version !== version) throw new BuildError(`${path} is not at ${version}; run npm ci`);
      return { ...manifest, path, files: filesIn(path).filter((name) => !NOT_ITS_OWN.test(name)) };
    });
}

/** `abi` is the packaged Node's. Addons come built for several of those, and for musl too. */
export function runtimeFiles({ path, files }: Module, abi: string): string[] {
  const foreign = new RegExp(`musl.*\\.node$|\\.abi(?!${abi}\\.)\\d+\\..*node$`);
  const isCommand = (file: string): boolean => file.endsWith("js") && read(join(path, file)).startsWith("#!");
  return files.filter(
    (file) => LOADABLE.test(file) && !NOT_FOR_RUNNING.test(file) && !foreign.test(file) && !isCommand(file),
  );
}
