// Which marks belong to which source server. Sources on one server share theirs only if they have the
// same peers, so that neither takes an article away from the other. After the source's prefix:
//
//   g GROUP   a GroupMark
//   p DIGEST  a Pattern: a value of `groups` with which a source has started
//   d DIGEST  for that pattern, the server's time and ours at the last NEWNEWS
//   s         in a queue of format 1: present once the first scan is complete
//
// One more mark lists the sources as they were last configured, so that one whose URL or peers have
// been changed takes its marks along.

import { digest } from "../../base/digest.ts";
import { asciiJson, type Octets, toOctets } from "../../base/octets.ts";
import { DAY } from "../../base/units.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";
import { markPrefix, type SourceIntake, saveMarks } from "../source.ts";
import { parseGroupMark } from "./group-mark.ts";

/** How many marks are listed at a time. */
const PAGE = 5000;
/** Bounds the earlier URLs that are remembered for one source. */
const MOST_FORMER_URLS = 8;
/** A queue of format 1 does not say when a source was last scanned. */
const ASSUMED_ABSENCE = 10 * DAY;

export interface ServerIdentity {
  url: string;
  groups: string;
  peers?: readonly string[];
}

interface Configured extends ServerIdentity {
  formerUrls?: string[];
}

export interface Pattern {
  groups: string;
  /** When a complete scan with these groups began. It is stored anew at most once an hour. */
  time: number;
}

export function serverPrefix(scope: Octets, { url, peers }: Omit<ServerIdentity, "groups">): Octets {
  return markPrefix({ scope }, toOctets(`server ${url}${peers ? ` for ${peers.toSorted().join(" ")}` : ""}`));
}

export function patternKey(prefix: Octets, kind: "p" | "d", groups: string): Octets {
  return prefix + kind + digest(toOctets(groups));
}

export function patternMark(prefix: Octets, pattern: Pattern): MarkChange {
  return [patternKey(prefix, "p", pattern.groups), asciiJson(pattern)];
}

/** The latest first. */
export function readPatterns(marks: Marks, prefix: Octets): Pattern[] {
  return marks
    .list(`${prefix}p`, PAGE)
    .map(([, text]) => JSON.parse(text) as Pattern)
    .sort((a, b) => b.time - a.time);
}

/** The source servers of one configuration. */
export class ConfiguredServers {
  private readonly key: Octets;
  private handedOver: Promise<void> | undefined;

  constructor(
    private readonly scope: Octets,
    private readonly sources: readonly ServerIdentity[],
  ) {
    this.key = markPrefix({ scope }, "servers");
  }

  /** The URLs that a source had before, and under which its entries may still be queued. */
  formerUrls(marks: Marks, source: ServerIdentity): string[] {
    const before = this.stored(marks) ?? [];
    const urls = [
      ...this.predecessors(before, source),
      ...before.filter(({ url }) => url === source.url),
    ].flatMap(({ url, formerUrls = [] }) => [url, ...formerUrls]);
    const unused = [...new Set(urls)].filter((url) => !this.sources.some((other) => other.url === url));
    return unused.slice(0, MOST_FORMER_URLS);
  }

  /** Every source awaits this before it reads a mark. */
  handOver(intake: SourceIntake): Promise<void> {
    this.handedOver ??= this.inherit(intake);
    return this.handedOver;
  }

  private async inherit(intake: SourceIntake): Promise<void> {
    const { marks } = intake;
    const stored = this.stored(marks);
    // In a queue of format 1, all sources on a server have the marks of one that is for every peer.
    const before = stored ?? this.sources.map(({ url }) => ({ url, groups: "" }));
    const changes: MarkChange[] = [];
    for (const source of this.sources) {
      const prefix = this.prefix(source);
      const inUse = before.some((other) => this.prefix(other) === prefix);
      for (const from of this.predecessors(before, source)) await this.copy(intake, from, source, !inUse);
      if (!stored && marks.get(`${serverPrefix(this.scope, { url: source.url })}s`) !== undefined)
        changes.push(patternMark(prefix, { groups: source.groups, time: Date.now() - ASSUMED_ABSENCE }));
    }
    const text = asciiJson(
      this.sources.map((source) => ({ ...source, formerUrls: this.formerUrls(marks, source) })),
    );
    if (text !== marks.get(this.key)) await saveMarks(intake, [...changes, [this.key, text]]);
  }

  /** The sources that went when this one came, and had its server or its groups. The likeliest is last. */
  private predecessors(before: readonly Configured[], source: ServerIdentity): Configured[] {
    const isAmong = (all: readonly ServerIdentity[], one: ServerIdentity): boolean =>
      all.some((other) => other.groups === one.groups && this.prefix(other) === this.prefix(one));
    if (isAmong(before, source)) return [];
    const likeness = ({ url, groups }: Configured): number =>
      2 * Number(url === source.url) + Number(groups === source.groups);
    return before
      .filter((other) => likeness(other) > 0 && !isAmong(this.sources, other))
      .sort((a, b) => likeness(a) - likeness(b));
  }

  private async copy(
    intake: SourceIntake,
    from: ServerIdentity,
    to: ServerIdentity,
    replaces: boolean,
  ): Promise<void> {
    const { marks } = intake;
    const [old, prefix] = [this.prefix(from), this.prefix(to)];
    if (old === prefix) return;
    for (let page = marks.list(old, PAGE); page.length > 0; page = marks.list(old, PAGE, page.at(-1)?.[0])) {
      const changes = page
        // On another server a number means nothing, unless articles are remembered with it.
        .filter(
          ([key, value]) =>
            from.url === to.url || !key.startsWith(`${old}g`) || parseGroupMark(value)?.articles?.length,
        )
        .map(([key, value]): MarkChange => [prefix + key.slice(old.length), value])
        .filter(([key]) => replaces || marks.get(key) === undefined);
      await saveMarks(intake, changes);
    }
  }

  private stored(marks: Marks): Configured[] | undefined {
    const text = marks.get(this.key);
    return text === undefined ? undefined : (JSON.parse(text) as Configured[]);
  }

  private prefix(source: ServerIdentity): Octets {
    return serverPrefix(this.scope, source);
  }
}
