import { existsSync } from "node:fs";

/** The configuration that is read when none is named. */
export function defaultConfigPath(): string | undefined {
  return ["feeds.toml", "/etc/newspump/feeds.toml"].find((file) => existsSync(file));
}
