// What every source implements, and what it is given. A source finds articles. It hands them to the intake
// a page at a time, with the marks that say how far it has come, and both are committed together.
//
// docs/architecture.md shows how to add one.

import type { ArticleFormat } from "../article/encoding.ts";
import { digest } from "../base/digest.ts";
import type { ExitCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Octets } from "../base/octets.ts";
import { NO_ENTRIES, type PackedEntries } from "../base/packed-entries.ts";
import type { MarkChange, Marks } from "../queue/queue.ts";
import type { EarlyFrames } from "../spool/cache/early-frames.ts";
import type { Origin } from "../spool/reference.ts";
import type { Fields, Inspection, SpoolReader } from "../spool/threads/jobs.ts";
import type { SourceReport } from "./source-status.ts";

/** Some entries that a source has found. */
export interface Page {
  origin: Origin;
  /** An id is empty where the source does not know it. */
  entries: PackedEntries;
  /** If the source has looked into the articles already, with fields if the intake wants them. */
  inspections?: Inspection[];
  /** The only peers that each article is for, where the source says. */
  peers?: (readonly string[] | undefined)[];
  /** For people: where in the source an article was named. */
  place?: (index: number) => string;
  marks: MarkChange[];
  fresh: boolean;
  /** It is queued only once this has resolved, though its articles may be inspected before. */
  after?: Promise<void>;
  /** When they were queued elsewhere, if their delay and age are to count from then. */
  time?: number;
  /** Whether some are in Diablo's spool as headers only. */
  someHeadersOnly?: boolean;
  /** Files in the intake's `articleDirectory` that the references name. The queue removes them after use. */
  files?: { name: string; size: number }[];
}

/** The intake (intake/intake.ts), as one source sees it. */
export interface SourceIntake {
  readonly marks: Marks;
  readonly spoolReader: SpoolReader;
  /** For a source that reads whole articles as it finds them. */
  readonly earlyFrames: EarlyFrames | undefined;
  readonly log: Log;
  /** For `status`. A source calls `looked` at the end of each look. */
  readonly report: SourceReport;
  /** The only peers that get this source's articles. */
  readonly peers: readonly string[] | undefined;
  /** Whether the user has said that the input is complete, as in a backfill. */
  readonly final: boolean;
  /**
   * Whether its articles are to be repaired. The intake sees to that, unless a page comes with its
   * inspections.
   */
  readonly repair: boolean;
  /** Aborts when nothing more is wanted. */
  readonly signal: AbortSignal;
  /**
   * Where to put an article that the queue must hold and that is too large for a bundle, if there is such a
   * place.
   */
  readonly articleDirectory: string | undefined;
  /** The peers that are configured now. */
  configuredPeers(): readonly string[];
  wantsFields(): Fields;
  /** Resolves when the page is durable. From `onQueued` on, no page that is added later can be committed before it. */
  add(page: Page, onQueued?: () => void): Promise<void>;
  /** For a source that puts articles themselves into the queue: waits while it is far ahead of all its peers. */
  room(): Promise<void>;
  /** The input is no article, or no entry. */
  invalid(place: string, cause: string): void;
  /** Part of the source cannot be read now. Unless `code` says otherwise, that is an I/O error. */
  unreadable(place: string, cause: string, code?: ExitCode): void;
  /** Call this in each scan that finds a bare mount point in place of the source. */
  away(message: string): void;
  /** A file is still being written, and is left for next time. */
  unfinished(place: string): void;
  /** The source has lost its position, so articles may have been skipped. Await it before moving a mark past them. */
  gap(place: string, cause: string): Promise<void>;
}

export interface Source {
  /** Takes in what is there now. */
  scan(intake: SourceIntake): Promise<void>;
  /** Takes in what is there and what comes, until the intake's signal aborts. */
  follow?(intake: SourceIntake): Promise<void>;
}

export interface SourceSettings {
  /** Sets its marks apart from those of other jobs on the same queue. */
  scope: Octets;
  format: ArticleFormat;
  /** Whether each file is said to be one article, whatever it looks like. */
  single?: boolean;
  /** Whether the input is complete, as in a backfill, rather than still being added to. */
  final: boolean;
  /** How long a file must have rested before it is believed to be whole. */
  settle: number;
  /** How often a followed source is looked at in full. */
  interval?: number;
  /** Where a list's relative paths start. */
  spoolRoot?: Octets;
  innConf?: string;
}

/** The scope of the sources of feeds.toml. */
export const CONFIGURED = "c";

/** The start of every mark of the source called `name`. */
export function markPrefix({ scope }: Pick<SourceSettings, "scope">, name: Octets): Octets {
  return scope + digest(name);
}

/** Commits marks on their own. */
export function saveMarks(intake: SourceIntake, marks: MarkChange[]): Promise<void> {
  return intake.add(pageOfMarks(marks));
}

export function pageOfMarks(marks: MarkChange[]): Page {
  return { origin: { root: "", format: "auto" }, entries: NO_ENTRIES, marks, fresh: false };
}
