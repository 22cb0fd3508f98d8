// Where feeds.toml is looked for.

import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";

const SYSTEM_DIRECTORIES = ["/etc/newspump", "/etc/news"];

/** The configuration that is read when none is named. */
export function defaultConfigPath(): string | undefined {
  return ["feeds.toml", ...SYSTEM_DIRECTORIES.map((directory) => `${directory}/feeds.toml`)].find(existsSync);
}

/** The user whom a configuration is presumably for, going by its place alone. */
export function usualUser(file: string): string | undefined {
  return SYSTEM_DIRECTORIES.includes(dirname(resolve(file))) ? "news" : undefined;
}
