// Lets a source ask whether a file is finished; spool/stores/unfinished.ts has the rules. The search for
// writers blocks, so it runs on a reader thread.

import type { Stats } from "node:fs";
import { sleep } from "../base/clock.ts";
import type { Octets } from "../base/octets.ts";
import { ageOf, CLOCK_TICK, quietTime, waitsForWriter } from "../spool/stores/unfinished.ts";
import type { SourceIntake } from "./source.ts";

/** Whether a process that can be seen has the file open for writing. If the search fails, one is assumed. */
export async function hasWriter({ spoolReader }: SourceIntake, path: Octets): Promise<boolean> {
  const [open] = await spoolReader.run("openForWriting", [path]).catch(() => [true]);
  return open === true;
}

/**
 * Waits until the file would have been quiet for `wanted`, and resolves to how long it has been. That is 0 if
 * it has a writer, or no longer has the `size` that was read of it.
 */
export async function awaitQuiet(
  intake: SourceIntake,
  path: Octets,
  stat: () => Promise<Stats>,
  size: number,
  wanted: number = 0,
): Promise<number> {
  const before = await stat();
  const wait = wanted - ageOf(before);
  if (wait > 0) await sleep(wait + CLOCK_TICK, intake.signal);
  if (waitsForWriter(before) && (await hasWriter(intake, path))) return 0;
  const stats = await stat();
  return stats.size === size ? quietTime(stats, intake.final) : 0;
}
