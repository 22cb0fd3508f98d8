// What root makes in another user's directory is given to that user, or a look at the queue as root would lock
// its daemon out. Nothing here fails: where the owner cannot be changed, the file is still of use to root.

import { existsSync, lchownSync, lstatSync, mkdirSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { attempt } from "./errors.ts";

export interface Owner {
  uid: number;
  gid: number;
}

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** The path itself if it exists, or else the nearest directory above it that does. */
export function nearestExisting(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestExisting(dirname(path));
}

/** Gives a file of root's to `owner`, or else to the owner of its directory. */
export function giveAway(path: string, owner?: Owner): void {
  if (!isRoot()) return;
  attempt(() => {
    const { uid, gid } = owner ?? statSync(dirname(path));
    const stats = lstatSync(path);
    // A second link may be to a file that is root's for good reason.
    if (uid !== 0 && stats.uid === 0 && (stats.isDirectory() || stats.nlink === 1))
      lchownSync(path, uid, gid);
  });
}

/** With its parents. `owner` gets it if it is new, and no other user owns the place where it is made. */
export function makeDirectory(path: string, owner?: Owner): void {
  if (attempt(() => statSync(path).isDirectory())) return;
  if (!existsSync(dirname(path))) makeDirectory(dirname(path));
  mkdirSync(path, { recursive: true });
  giveAway(path);
  if (owner) giveAway(path, owner);
}

/** By the system's own lookup, which also knows users that /etc/passwd does not. */
export function findUser(nameOrId: string | number): (Owner & { name: string }) | undefined {
  // musl's getent knows no "--".
  if (String(nameOrId).startsWith("-")) return undefined;
  const { stdout } = process
    .getBuiltinModule("node:child_process")
    .spawnSync("getent", ["passwd", String(nameOrId)], { encoding: "utf8" });
  const [name, , uid, gid] = (stdout ?? "").split(":");
  return name && gid ? { name, uid: Number(uid), gid: Number(gid) } : undefined;
}
