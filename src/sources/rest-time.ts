// Tells how long a file has rested: how long its writer has left it alone. An archive's last entry and a
// single article do not show their own end, so they are taken only after a rest.

import type { Stats } from "node:fs";
import { sleep } from "../base/clock.ts";
import type { Octets } from "../base/octets.ts";
import { writtenAt } from "../spool/stores/unfinished.ts";
import { REST } from "./archive/parser.ts";
import type { SourceIntake } from "./source.ts";

/** Lets a timer that fires early, and a file system's coarse clock, catch up. */
const MARGIN = 20;

/** Never 0, which stands for a file that is being written now. */
export function ageOf(stats: Stats): number {
  return Math.max(1, Math.abs(Date.now() - writtenAt(stats)));
}

/**
 * 0 if the file is open for writing, or no longer has the `size` that was read of it. It first waits
 * until the file would have rested for `rest`, if nobody wrote to it meanwhile. In a backfill, a file
 * that has rested for a moment is as complete as it will get, and counts as having rested for ever.
 */
export async function restOf(
  intake: SourceIntake,
  path: Octets,
  stat: () => Promise<Stats>,
  size: number,
  rest: number = 0,
): Promise<number> {
  const wait = rest > 0 ? rest - ageOf(await stat()) : 0;
  if (wait > 0) await sleep(wait + MARGIN, intake.signal);
  const open = await intake.spoolReader.run("unfinished", { paths: [path], settle: 0, final: true }).then(
    ([why]) => why?.sign === "open",
    () => true,
  );
  const stats = await stat();
  if (open || stats.size !== size) return 0;
  return intake.final && ageOf(stats) >= REST.unproven ? Infinity : ageOf(stats);
}
