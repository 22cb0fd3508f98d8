import type { Octets } from "../../base/octets.ts";
import type { Fault } from "../../spool/fault.ts";
import type { FileState, SpoolReader } from "../../spool/threads/jobs.ts";
import { runInSlices } from "../../spool/threads/run-in-slices.ts";

/** What stat says of paths under `root`, asked off the event loop. */
export function statUnder(
  spoolReader: SpoolReader,
  root: Octets,
  paths: readonly Octets[],
): Promise<(FileState | Fault)[]> {
  return runInSlices(spoolReader, paths.length, (from, to) =>
    spoolReader.run(
      "stat",
      paths.slice(from, to).map((path) => `${root}/${path}`),
    ),
  );
}
