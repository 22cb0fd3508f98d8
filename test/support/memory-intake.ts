import { unpack } from "../../src/base/packed-entries.ts";
import { SourceReport } from "../../src/sources/source-status.ts";
import { areOpenForWriting } from "../../src/spool/threads/stat.ts";

/** An intake that keeps what a source hands it in memory. `onAdd` may throw, as a crash before the commit. */
export function memoryIntake(stored = new Map()) {
  const seen = { offers: [], gaps: [], warnings: [] };
  const warn = (...words) => void seen.warnings.push(words.join(": "));
  const under = (prefix) =>
    [...stored].filter(([key]) => key.startsWith(prefix)).sort(([a], [b]) => (a < b ? -1 : 1));
  const intake = {
    stored,
    origins: [],
    report: new SourceReport(),
    onAdd: () => {},
    marks: {
      get: (key) => stored.get(key),
      list: (prefix, limit, after = "") =>
        under(prefix)
          .filter(([key]) => key > after)
          .slice(0, limit),
    },
    spoolReader: { run: async (_, paths) => areOpenForWriting(paths) },
    log: { warn, info: () => {}, debug: () => {} },
    signal: new AbortController().signal,
    async add(find) {
      await intake.onAdd(find);
      const { ids } = unpack(find.entries);
      if (ids.length > 0) intake.origins.push(find.origin);
      for (const id of ids) seen.offers.push(Number.parseInt(id.slice(1), 10));
      for (const [key, value] of find.marks)
        value === undefined ? stored.delete(key) : stored.set(key, value);
    },
    gap: async (_, cause) => void seen.gaps.push(cause),
    invalid: warn,
    unreadable: warn,
    away: warn,
    unfinished: warn,
    /** What has come since this was last called. */
    take: () => ({
      offers: seen.offers.splice(0).sort((a, b) => a - b),
      gaps: seen.gaps.splice(0),
      warnings: seen.warnings.splice(0),
    }),
  };
  return intake;
}

/** What `take` gives after a look that found these and had nothing to report. */
export const quietly = (offers) => ({ offers, gaps: [], warnings: [] });
