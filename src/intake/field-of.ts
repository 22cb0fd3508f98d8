// The header fields that rules ask for. Each is looked for once, however many peers have a rule about it.

import { fieldReader } from "../article/headers.ts";
import type { Octets } from "../base/octets.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";

const READERS = {
  Newsgroups: fieldReader("Newsgroups"),
  Path: fieldReader("Path"),
  Distribution: fieldReader("Distribution"),
  Date: fieldReader("Date"),
  Control: fieldReader("Control"),
};

export function fieldOf(info: ArticleInfo, name: keyof typeof READERS): Octets | undefined {
  info.fields ??= {};
  const { fields, headers = "" } = info;
  if (fields[name] === undefined) fields[name] = READERS[name](headers) ?? null;
  return fields[name] ?? undefined;
}
