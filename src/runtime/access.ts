// Finds who will run a configuration, and what that user cannot read or write.

import { accessSync, constants, existsSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { attempt, cause, isAbsent } from "../base/errors.ts";
import { findUser, nearestExisting, type Owner } from "../base/file-owner.ts";
import type { Config } from "../config/config.ts";
import { usualUser } from "../config/default-path.ts";
import { RecordDirectory } from "../outcomes/record-directory.ts";
import { LOCK_FILE, QUEUE_FILE } from "../queue/local/lmdb-table.ts";

const { R_OK, W_OK, X_OK } = constants;

export interface Runner extends Owner {
  name: string;
  /** Whether it is more than a guess. One's own file without a queue may be meant for another machine. */
  certain: boolean;
}

/** The owner of the place of the queue, unless that is root; then the user that the file's place suggests. */
export function runnerOf({ file, queue }: Config): Runner | undefined {
  const uid = attempt(() => statSync(nearestExisting(queue.path)).uid);
  const owner = uid ? findUser(uid) : undefined;
  const usual = usualUser(file);
  const user = owner ?? (usual === undefined ? undefined : findUser(usual));
  return (
    user && {
      ...user,
      certain: owner !== undefined && (uid !== process.geteuid?.() || existsSync(queue.path)),
    }
  );
}

/** For good, and only for root. */
export function become({ name, uid, gid }: Runner): void {
  (process as { initgroups?(user: string, group: number): void }).initgroups?.(name, gid);
  process.setgid?.(gid);
  process.setuid?.(uid);
}

/** What this process could not do, each as the end of a sentence that starts with the user's name. */
export function accessProblems({ queue, log, metrics, sources, inn }: Config): string[] {
  const problems: string[] = [];
  const need = (path: string, mode: number, what: string): boolean => {
    try {
      accessSync(path, mode);
    } catch (error) {
      if (!isAbsent(error))
        problems.push(`cannot ${mode & W_OK ? "write" : "read"} ${path} (${what}): ${cause(error)}`);
      return false;
    }
    return true;
  };
  const [change, list] = [R_OK | W_OK | X_OK, R_OK | X_OK];
  if (need(nearestExisting(queue.path), change, "for the queue")) {
    for (const file of [QUEUE_FILE, LOCK_FILE]) need(join(queue.path, file), R_OK | W_OK, "the queue");
    need(new RecordDirectory(queue.path).path, change, "the record of outcomes");
  }

  if (log.file) need(existsSync(log.file) ? log.file : dirname(log.file), W_OK, "for the log");
  if (metrics.textfile) need(dirname(metrics.textfile), W_OK | X_OK, "for the metrics");
  if (inn.conf) need(inn.conf, R_OK, "INN's configuration");
  for (const source of sources) {
    if (source.type === "server") continue;
    need(source.path, { batch: R_OK, spool: list, diablo: change }[source.type], "a source");
    if (source.spoolRoot) need(source.spoolRoot, X_OK, "a source's articles");
    if (source.type === "diablo" && source.dicmd?.[0]?.startsWith("/")) need(source.dicmd[0], X_OK, "dicmd");
    if (source.type === "batch" && source.flush) need(dirname(source.path), change, "for renaming a batch");
  }
  return problems;
}
