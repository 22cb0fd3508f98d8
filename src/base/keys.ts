// A table of keys says how to read each key of feeds.toml, and what its default is. The types of the settings are
// derived from such tables. A key is declared as `maxAge`, and written in the file as `max_age`.

import { resolve } from "node:path";
import { ValueError } from "./errors.ts";
import type { Doubt } from "./values.ts";

/** Reads a TOML value, or throws a ValueError. Relative paths start at `directory`. */
export type Key<T> = (given: unknown, directory: string, doubt?: Doubt) => T;
export type KeyTable = Record<string, Key<unknown> & { defaultValue?: unknown }>;

/** The values of those keys that were given. */
export type Given<Table extends KeyTable> = { [Name in keyof Table]?: ReturnType<Table[Name]> };
/** The same, with the defaults filled in. */
export type Settings<Table extends KeyTable> = Given<Table> & {
  [Name in keyof Table as Table[Name] extends { defaultValue: unknown } ? Name : never]: ReturnType<
    Table[Name]
  >;
};

export function withDefault<T>(key: Key<T>, defaultValue: NoInfer<T>): Key<T> & { defaultValue: T } {
  return Object.assign((...given: Parameters<Key<T>>) => key(...given), { defaultValue });
}

/** Takes the table's own keys out of `given`, and fills in their defaults. */
export function settingsOf<Table extends KeyTable>(
  table: Table,
  given: Given<NoInfer<Table>> = {},
): Settings<Table> {
  const values = Object.entries(table).map(([name, key]) => [name, given[name] ?? key.defaultValue]);
  return Object.fromEntries(values);
}

export function tomlName(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

export function refuse(message: string): never {
  throw new ValueError(message);
}

const isText = (given: unknown): given is string => typeof given === "string";
export const isTextOrNumber = (given: unknown): boolean => isText(given) || Number.isFinite(given);

export const flag = (given: unknown): boolean =>
  typeof given === "boolean" ? given : refuse("it must be true or false, without quotes");

export const text = (given: unknown): string => (isText(given) ? given : refuse("it must be text in quotes"));

export const nonEmpty = (given: unknown): string => text(given) || refuse("it is empty");

export const path: Key<string> = (given, directory) =>
  nonEmpty(given).includes("\0") ? refuse("a path cannot hold a NUL") : resolve(directory, text(given));

export function list(given: unknown): string[] {
  const items = [given].flat();
  return items.every(isText) ? items : refuse("it must be text in quotes, or a list of such");
}

/** Text that `parse` reads. */
export function written<T>(parse: (text: string) => T): Key<T> {
  return (given) => parse(text(given));
}

/** The same, where a number may stand without quotes. */
export function amount<T>(parse: (text: string, doubt?: Doubt) => T): Key<T> {
  return (given, _, doubt) =>
    isTextOrNumber(given) ? parse(String(given), doubt) : refuse("it must be a number, or text in quotes");
}

/** The same, where a list stands for its items with commas between them. */
export function joined<T>(parse: (text: string) => T): Key<T> {
  return (given) => parse(list(given).join(","));
}
