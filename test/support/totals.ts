import { jsonLines, RecordDirectory } from "../../src/outcomes/record-directory.ts";
import { slotName } from "../../src/outcomes/totals-files.ts";

let writers = 0;

/** Gives a queue's record a past: the lines of one half hour, as a process would have saved them. */
export function addTotals(state, lines) {
  const record = new RecordDirectory(state);
  record.prepare(() => 0);
  record.replace(slotName(lines[0].time, `past${writers++}`), jsonLines(lines));
}
