// The files that other programs keep beside their articles, in a directory or in an archive of one. Paths are
// relative to the source.

import type { Octets } from "../base/octets.ts";
import { LOCK_FILE } from "../queue/local/lmdb-table.ts";

/**
 * - lost+found is fsck's
 * - failed.postings is where leafnode puts what its upstream refused
 * - out.going has the postings that leafnode or slrnpull has yet to make, and slrnpull's rejected ones
 * - the others are leafnode's own state
 */
const UNREAD_DIRECTORIES = new Set([
  "lost+found",
  "failed.postings",
  "out.going",
  "interesting.groups",
  "leaf.node",
  "temp.files",
]);
/** In a Maildir's tmp, a delivery that has not been finished. */
const MAILDIR_NAME = /^\d{9,}\.[^.]+\./;
const MAIL_SERVERS_FILES =
  /(?:^|\/)(?:dovecot[-.][^/]+|courier(?:imap|pop3)[^/]+(?:\/[^/]+)?|maildirfolder|maildirsize|subscriptions)$/;
const SLRNPULLS_FILES =
  /(?:^|\/)(?:slrnpull\.[^/]+|authinfo|score|log(?:\.\d+)?|data\/(?:active|new\.groups(?:-time)?)|requests\/[a-z][^/]*)$/;
const SUCKS_FILES = /(?:^|\/)suck(?:\.[a-z]+|newsrc|killfile|nodownload|othermsgs|xover)[^/]*$/;
/** The index of INN's archive, and leafnode's note of when it has last listed the groups. */
const OTHER_FILES = /(?:^|\/)(?:INDEX|active\.read)$/;

/** leafnode makes up an article for each group that it has not fetched. */
export function isPlaceholder(id: Octets): boolean {
  return id.startsWith("<leafnode:placeholder:");
}

/** Whether `name` in `directory` is never read. A dotfile is unfinished, or housekeeping. */
export function isSkipped(directory: Octets, name: Octets): boolean {
  if (!name.includes(".")) return name === "lost+found";
  return (
    name.startsWith(".") ||
    // A queue may have been put inside a spool. Closing any descriptor of this file would drop LMDB's locks on it.
    name === LOCK_FILE ||
    UNREAD_DIRECTORIES.has(name) ||
    (/(?:^|\/)tmp$/.test(directory) && MAILDIR_NAME.test(name))
  );
}

/** For a member of an archive. A directory's name may start with a dot, since whoever packed it chose it. */
export function isSkippedMember(path: Octets): boolean {
  const directories = path.split("/");
  const name = directories.pop() as Octets;
  return (
    isSkipped(directories.join("/"), name) ||
    directories.some((directory) => UNREAD_DIRECTORIES.has(directory))
  );
}

/** Whether a file that has proved to be no article is as it should be. These names are too common to skip unread. */
export function isHousekeeping(path: Octets): boolean {
  return [MAIL_SERVERS_FILES, SLRNPULLS_FILES, SUCKS_FILES, OTHER_FILES].some((files) => files.test(path));
}
