// Programs and files, for the steps of the package's build.

import { type SpawnSyncOptions, spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

/** A failure that whoever builds can mend, so it is told without a stack trace. */
export class BuildError extends Error {}

/** The stdout of a program that must succeed. */
export function run([program, ...args]: [string, ...string[]], options: SpawnSyncOptions = {}): string {
  const { error, status, stdout, stderr } = spawnSync(program, args, { ...options, encoding: "utf8" });
  if (error) throw new BuildError(`cannot run ${program} (see docs/development.md): ${error.message}`);
  if (status !== 0) throw new BuildError(`${[program, ...args].join(" ")} failed:\n${stderr}`);
  return stdout;
}

export const read = (file: string): string => readFileSync(file, "utf8");

export const readJson = <T>(file: string): T => JSON.parse(read(file)) as T;

export function put(file: string, content: string | Buffer, mode = 0o644): void {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content, { mode });
}

/** Unlike cp, it takes nothing from the modes in the checkout. */
export function copy(from: string, to: string, mode?: number): void {
  put(to, readFileSync(from), mode);
}

/** The regular files of a tree, by their paths in it, in order. */
export function filesIn(directory: string): string[] {
  return readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(directory, join(entry.parentPath, entry.name)))
    .sort();
}

/** A file of packaging/debian, with each @NAME@ filled in. */
export function template(name: string, values: Record<string, string | number>): string {
  return read(join("packaging/debian", name)).replace(/@([A-Z_]+)@/g, (_, key: string) => {
    if (values[key] === undefined) throw new Error(`${name} has an unknown @${key}@`);
    return String(values[key]);
  });
}
