// How the queue remembers where an article is. These forms are part of the queue's format.
//
//   comp/lang/c/59        a path from a list, absolute or from the origin's root
//   @0500...@             an INN storage token
//   NUL f SIZE SP PATH    a file that a scan found or that the queue holds, with the size it had
//   NUL i BYTES           the article itself: one out of an archive or a pipe, unless it is large
//   NUL d ...             in Diablo's spool (stores/diablo/diablo-reference.ts)
//   NUL r SIZE:NUMBER:GROUP   on the origin's server, under its message-id or that number; the size may
//                         be empty, and what follows it absent

import { statSync } from "node:fs";
import type { ArticleFormat } from "../article/encoding.ts";
import { type Octets, SLASH, toPath, toText } from "../base/octets.ts";
import { diabloLocationOf } from "./stores/diablo/diablo-reference.ts";

export type Reference = Octets;
export type ReferenceKind = "path" | "token" | "found" | "inline" | "remote" | "diablo";

/** What the references of one bundle have in common. */
export interface Origin {
  /** An absolute path: where relative paths start, or the archive that inline articles came from. */
  root: Octets;
  /** The root's inode when the bundle was queued. It tells an emptied spool from an unmounted one. */
  inode?: number;
  format: ArticleFormat;
  /** The inn.conf that locates tokens. */
  innConf?: string;
  /** The URL of the server that has remote articles. */
  server?: string;
  /** How long the file of a path must have rested before it is sent. Without it, being listed is enough. */
  settle?: number;
  /** Whether the files were said to be complete, as in a backfill. */
  final?: boolean;
  /** If the files are the queue's own: the archive or pipe that their articles came from. */
  copiedFrom?: Octets;
  /** Whether its articles are repaired as they are read. Those of an archive have been already. */
  repair?: boolean;
  /** Whether --since and --until have been applied by the time of arrival, so that the Date does not count. */
  byArrival?: boolean;
}

/** Where a server listed an article. */
export interface GroupPlace {
  group: Octets;
  number: number;
}

/** An INN storage token: 18 bytes in hex, between two @. */
export const TOKEN_LENGTH = 38;
const TOKEN = /^@[0-9A-Fa-f]{36}@$/;
const TAGGED: Record<string, ReferenceKind> = { f: "found", i: "inline", r: "remote", d: "diablo" };

export function isToken(text: Octets): boolean {
  return text.length === TOKEN_LENGTH && TOKEN.test(text);
}

export function kindOf(reference: Reference): ReferenceKind {
  if (reference.charCodeAt(0) === 0) return TAGGED[reference.charAt(1)] as ReferenceKind;
  // A list's parser lets no path of this shape through.
  return reference.length === TOKEN_LENGTH && reference.charCodeAt(0) === 64 ? "token" : "path";
}

export function foundReference(path: Octets, size: number): Reference {
  return `\0f${size} ${path}`;
}

export function inlineReference(article: Octets): Reference {
  return `\0i${article}`;
}

export function remoteReference(size: number | undefined, place?: GroupPlace): Reference {
  return `\0r${size ?? ""}${place ? `:${place.number}:${place.group}` : ""}`;
}

export function groupPlaceOf(reference: Reference): GroupPlace | undefined {
  const [, number, group] = /:(\d+):(.+)/s.exec(reference) ?? [];
  return group === undefined ? undefined : { group, number: Number(number) };
}

export function inlineArticle(reference: Reference): Octets {
  return reference.slice(2);
}

/** The size in a found or remote reference; NaN if it has none. */
export function recordedSize(reference: Reference): number {
  return Number.parseInt(reference.slice(2, 20), 10);
}

/** The path in a path or found reference: absolute, or from the origin's root. */
export function pathOf(reference: Reference): Octets | undefined {
  const kind = kindOf(reference);
  return kind === "path"
    ? reference
    : kind === "found"
      ? reference.slice(reference.indexOf(" ") + 1)
      : undefined;
}

/** The file of a path, found or diablo reference. */
export function fileOf(reference: Reference, origin: Origin): Octets {
  const path =
    kindOf(reference) === "diablo" ? diabloLocationOf(reference).path : (pathOf(reference) ?? reference);
  return path.charCodeAt(0) === SLASH ? path : `${origin.root}/${path}`;
}

/** For people: where the article is. */
export function describeReference(reference: Reference, origin: Origin): string {
  const kind = kindOf(reference);
  if (kind === "token") return reference;
  if (kind === "remote") return origin.server ?? "";
  if (kind === "diablo")
    return `${toText(fileOf(reference, origin))} at offset ${diabloLocationOf(reference).offset}`;
  if (origin.copiedFrom !== undefined) return toText(origin.copiedFrom);
  return toText(kind === "path" || kind === "found" ? fileOf(reference, origin) : origin.root);
}

/** The origin of files under `root`, as that directory is now. */
export function spoolOrigin(root: Octets, format: ArticleFormat, innConf?: string): Origin {
  return { root, inode: statSync(toPath(root), { throwIfNoEntry: false })?.ino, format, innConf };
}

// The queue holds an origin as text, so that equal ones compare equal.
export function originText(origin: Origin): string {
  return JSON.stringify(origin);
}

export function parseOrigin(text: string): Origin {
  return JSON.parse(text) as Origin;
}
