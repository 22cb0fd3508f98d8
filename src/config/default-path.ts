// Where feeds.toml is looked for. Part of the channel's first stage: use no built-in that Node 6 lacks.

import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";

const SYSTEM_DIRECTORIES = ["/etc/newspump", "/etc/news"];

/** The configuration that is read when none is named. */
export function defaultConfigPath(): string | undefined {
  return ["feeds.toml"]
    .concat(SYSTEM_DIRECTORIES.map((directory) => `${directory}/feeds.toml`))
    .find((file) => existsSync(file));
}

/** The user whom a configuration is presumably for, going by its place alone. */
export function usualUser(file: string): string | undefined {
  return SYSTEM_DIRECTORIES.indexOf(dirname(resolve(file))) < 0 ? undefined : "news";
}
