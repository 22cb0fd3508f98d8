// What an import makes of another feeder's configuration, before it is written as feeds.toml.

import { EXIT, UserError } from "../base/errors.ts";

/** A setting in the other feeder's configuration. */
export interface Setting {
  value: string;
  /** FILE:LINE. */
  place: string;
}

export function mistake(place: string, message: string): UserError {
  return new UserError(EXIT.config, `${place}: ${message}`);
}

/** A table of feeds.toml. */
export type TomlTable = Record<string, string | number | boolean | string[]>;

export interface Migration {
  defaults: TomlTable;
  peers: Record<string, TomlTable>;
  sources: TomlTable[];
  /** Settings that were not carried over. */
  notes: { place: string; setting: string; why: string }[];
}

export function peerUrl(host: string, port: string | undefined): string {
  return `nntp://${host.includes(":") ? `[${host}]` : host}${port === undefined || port === "119" ? "" : `:${port}`}`;
}
