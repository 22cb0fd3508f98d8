// Keeps a source scanning files that change in one directory.

import { type FSWatcher, watch } from "node:fs";
import { Alarm } from "../base/alarm.ts";
import { type Octets, toPath } from "../base/octets.ts";

/**
 * Calls `scan` now, whenever a file of the directory whose name starts with `name` changes, and at least every
 * `interval`, until `signal` aborts. What any scan but the first finds is fresh.
 */
export async function followDirectory(
  directory: Octets,
  name: Octets,
  interval: number,
  signal: AbortSignal,
  scan: (fresh: boolean) => Promise<void>,
): Promise<void> {
  const alarm = new Alarm(signal);
  let watcher: FSWatcher | undefined;
  try {
    watcher = watch(toPath(directory), { encoding: "latin1" }, (_, changed) => {
      if (changed?.startsWith(name)) alarm.ring();
    });
    watcher.on("error", () => watcher?.close());
  } catch {
    // Polling does the same, a little later.
  }
  try {
    for (let fresh = false; !signal.aborted; fresh = true) {
      await scan(fresh);
      await alarm.wait(interval);
    }
  } finally {
    watcher?.close();
  }
}
