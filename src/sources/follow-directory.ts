// Keeps a source looking at files that change in one directory.

import { type FSWatcher, watch } from "node:fs";
import { Alarm } from "../base/alarm.ts";
import { type Octets, toPath } from "../base/octets.ts";

/**
 * Calls `look` now, whenever a file of the directory whose name starts with `name` changes, and at least every
 * `interval`, until `signal` aborts. What the looks after the first find is fresh.
 */
export async function followDirectory(
  directory: Octets,
  name: Octets,
  interval: number,
  signal: AbortSignal,
  look: (fresh: boolean) => Promise<void>,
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
      await look(fresh);
      await alarm.wait(interval);
    }
  } finally {
    watcher?.close();
  }
}
