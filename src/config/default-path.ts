// Where feeds.toml is looked for.

import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";

const SYSTEM_DIRECTORIES = ["/etc/newspump", "/etc/news"];

/** The configuration that the environment names, in place of -c. */
export function configOfEnvironment(): string | undefined {
  return process.env.NEWSPUMP_CONFIG || undefined;
}

/** The configuration that is read when the command line names none. */
export function defaultConfigPath(): string | undefined {
  const usual = ["feeds.toml", ...SYSTEM_DIRECTORIES.map((directory) => `${directory}/feeds.toml`)];
  return configOfEnvironment() ?? usual.find(existsSync);
}

/** The user whom a configuration is presumably for, going by its place alone. */
export function usualUser(file: string): string | undefined {
  return SYSTEM_DIRECTORIES.includes(dirname(resolve(file))) ? "news" : undefined;
}
