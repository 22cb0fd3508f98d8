// How the queue remembers where an article is: a reference, and the origin that its bundle shares. Each form
// of reference belongs to one store (stores/table.ts), and is part of the queue's format.

import { statSync } from "node:fs";
import type { ArticleFormat } from "../article/encoding.ts";
import { type Octets, SLASH, toPath } from "../base/octets.ts";

export type Reference = Octets;

/** What the references of one bundle have in common. */
export interface Origin {
  /** An absolute path: where relative paths start, or the archive that inline articles came from. */
  root: Octets;
  /** The root's inode when the bundle was queued. It tells an emptied spool from an unmounted one. */
  inode?: number;
  /** Where the relative paths of a list start if not at the root. */
  otherRoot?: Octets;
  format: ArticleFormat;
  /** The inn.conf that locates tokens. */
  innConf?: string;
  /** The URL of the server that has remote articles. */
  server?: string;
  /** How long the file of a path must have been quiet before it is sent. Without it, being listed is enough. */
  settle?: number;
  /** Whether the files were said to be complete, as in a backfill. */
  final?: boolean;
  /** Whether each file was said to be one article. */
  single?: boolean;
  /** If the files are the queue's own: the archive or pipe that their articles came from. */
  copiedFrom?: Octets;
  /** Whether its articles are repaired as they are read. Those of an archive have been already. */
  repair?: boolean;
  /** Whether --since and --until have been applied by the time of arrival, so that the Date does not count. */
  byArrival?: boolean;
}

/** A path that is not absolute starts at `root`. */
export function pathUnder(root: Octets, path: Octets): Octets {
  return path.charCodeAt(0) === SLASH ? path : `${root}/${path}`;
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
