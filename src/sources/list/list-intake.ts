// Parses the lines of a list and hands them to the intake, whether they come from a file, a pipe or a
// channel.

import { existsSync } from "node:fs";
import { type Octets, toPath } from "../../base/octets.ts";
import { entryCount, NO_ENTRIES, type PackedEntries, referenceAt } from "../../base/packed-entries.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { type Origin, spoolOrigin } from "../../spool/reference.ts";
import { isToken } from "../../spool/stores/inn/token.ts";
import type { SourceIntake, SourceSettings } from "../source.ts";
import { parseQueueLines } from "./diablo-lines.ts";
import { type Period, tokensOfHistory } from "./history.ts";
import { ListParser } from "./list-parser.ts";

/** How many relative paths are looked for on disk to tell where they start. */
const PATHS_TO_TRY = 20;

export interface ListSettings extends SourceSettings {
  /** Whether innd wrote the lines, so that the fields after the id name peers. */
  channel?: boolean;
  /** INN's patharticles, where relative paths start if they are not beside the list. */
  innArticles?: Octets;
  /** Called before tokens are queued. Throws if they cannot be read. */
  requireInn?: () => void;
  /** Whether nothing more will be written to the list, though its articles are no backfill. */
  closed?: boolean;
  /** If the lines are not those of a batch list: INN's history file, or a queue file of Diablo. */
  kind?: "list" | "history" | "diablo";
  /** Of a history file, the arrivals that are wanted. */
  arrived?: Period;
}

export class ListIntake {
  private readonly parser: ListParser;
  private readonly roots: Octets[];

  constructor(
    private readonly intake: SourceIntake,
    private readonly settings: ListSettings,
    /** For people. */
    private readonly name: string,
    directory: Octets,
    line: number = 0,
    /** How long a listed file must have been quiet before it is sent. */
    private readonly settle: number = 0,
  ) {
    const { spoolRoot, innArticles, channel = false } = settings;
    this.roots = spoolRoot !== undefined ? [spoolRoot] : innArticles ? [directory, innArticles] : [directory];
    this.parser = new ListParser(this.roots, channel, line);
  }

  get line(): number {
    return this.parser.line;
  }

  /** `marks` is called once the lines are counted, and its result committed with them. `after` is a page's. */
  async add(
    text: Octets,
    fresh: boolean,
    marks: () => MarkChange[] = () => [],
    after?: Promise<void>,
  ): Promise<void> {
    const { settings, name } = this;
    if (settings.kind === "diablo") return this.addQueueLines(text, fresh, marks, after);
    const history =
      settings.kind === "history" ? tokensOfHistory(text, settings.arrived ?? {}, this.line) : undefined;
    const { entries, tokens, lines, peers, badLines } = this.parser.parse(history?.text ?? text);
    if (tokens > 0) settings.requireInn?.();
    for (const { line, cause } of history?.badLines ?? badLines)
      this.intake.invalid(`${name}:${line}`, cause);
    await this.intake.add({
      origin: this.originOf(tokens < lines.length ? entries : NO_ENTRIES),
      entries,
      peers: settings.channel ? peers : undefined,
      place: (index) => `${name}:${lines[index]}`,
      marks: marks(),
      fresh,
      after,
    });
  }

  private async addQueueLines(
    text: Octets,
    fresh: boolean,
    marks: () => MarkChange[],
    after: Promise<void> | undefined,
  ): Promise<void> {
    const { intake, name } = this;
    const { parts, badLines, line } = parseQueueLines(text, this.line);
    this.parser.line = line;
    for (const { line, cause } of badLines) intake.invalid(`${name}:${line}`, cause);
    const origin = spoolOrigin(this.roots[0] as Octets, "auto");
    // The marks say how far the list has been read now, which may change while the parts wait.
    const reached = marks();
    // The parts share commits, but the marks must not be committed before any of them.
    const commits: Promise<void>[] = [];
    for (const { lines, ...part } of parts) {
      const last = commits.length === parts.length - 1;
      const place = (index: number): string => `${name}:${lines[index]}`;
      const page = { ...part, origin, fresh, place, after, marks: last ? reached : [] };
      await new Promise<void>((queued, failed) => {
        commits.push(intake.add(page, queued));
        commits.at(-1)?.catch(failed);
      });
    }
    await Promise.all(commits);
  }

  private originOf(entries: PackedEntries): Origin {
    const { format, innConf, final } = this.settings;
    const root = this.rootOf(entries);
    const origin = spoolOrigin(root, format, innConf);
    if (this.settings.kind === "history") return { ...origin, byArrival: true };
    if (entryCount(entries) === 0) return origin;
    return {
      ...origin,
      otherRoot: this.roots.find((other) => other !== root),
      settle: this.settle || undefined,
      final: final || undefined,
    };
  }

  /** A guess while the files are away, which is why the origin keeps the other root too. */
  private rootOf(entries: PackedEntries): Octets {
    const [first = "", second] = this.roots;
    if (second === undefined) return first;
    let tried = 0;
    for (let index = 0; index < entryCount(entries); index++) {
      const path = referenceAt(entries, index);
      if (path.startsWith("/") || isToken(path)) continue;
      const root = this.roots.find((candidate) => existsSync(toPath(`${candidate}/${path}`)));
      if (root !== undefined || ++tried === PATHS_TO_TRY) return root ?? second;
    }
    return second;
  }
}
