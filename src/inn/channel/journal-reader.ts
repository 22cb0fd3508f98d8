// Takes a channel's journal into the queue: its own as it grows, and those that dead channels left.
// A segment is deleted only when all of it is committed.

import { renameSync, rmSync } from "node:fs";
import { sleep } from "../../base/clock.ts";
import { cause, errorCode, isAbsent } from "../../base/errors.ts";
import { type Octets, toOctets, toText } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { ListIntake, type ListSettings } from "../../sources/list/list-intake.ts";
import { type SourceIntake, saveMarks } from "../../sources/source.ts";
import type { FirstStageLink } from "./first-stage-link.ts";
import {
  committedPart,
  type FoundSegment,
  hasEnded,
  openIfThere,
  SEGMENT_MARKS,
  Segment,
  segmentMark,
  TAKEN,
} from "./journal-segment.ts";
import type { Header } from "./journal-writer.ts";

/** How often it looks for the segments of dead channels. */
const POLL_INTERVAL = SECOND;
/** Bounds the marks of vanished segments that are removed in one commit. */
const MARKS_AT_ONCE = 1000;
const KILLED =
  "the channel's first stage was killed, and innd does not repeat the lines that were on their way";

export class JournalReader {
  constructor(
    private readonly intake: SourceIntake,
    private readonly settings: () => ListSettings,
    /** The names of the configured peers. */
    private readonly peers: () => readonly string[],
  ) {}

  /** Until the input ends. When `cut` aborts, it takes what is there and leaves later lines to the next channel. */
  async followOwn(link: FirstStageLink, cut: AbortSignal): Promise<void> {
    const { intake } = this;
    cut.addEventListener("abort", link.changed.ring);
    let listIntake: ListIntake | undefined;
    let segment: Segment | undefined;
    for (let last = false; !last; ) {
      await link.changed.wait(Infinity);
      const { ended, header } = link;
      last = ended || cut.aborted;
      listIntake ??= this.intakeOf("stdin", header);
      for (const path of [...link.segments]) {
        const complete = ended || link.segments.length > 1;
        segment ??= this.open(path);
        if (segment) {
          await this.read(path, segment, listIntake, true);
          link.committed = [path, segment.offset];
          if (!complete) break;
          await this.addPartialLine(listIntake, "stdin", segment.ending().partial, header);
          segment.close();
          segment = undefined;
          for (const name of [path, path + TAKEN]) rmSync(name, { force: true });
        } else if (!link.killed) await intake.gap(path, "the journal was removed before it was read");
        link.segments.shift();
      }
      for (const text of link.lines.splice(0)) {
        const end = text.lastIndexOf("\n") + 1;
        if (end > 0) await listIntake.add(text.slice(0, end), true);
        await this.addPartialLine(listIntake, "stdin", text.slice(end), header);
        await link.send({ confirmed: true });
      }
    }
    if (link.killed) await intake.gap("stdin", KILLED);
    await link.send();
  }

  /** Repeats `takeOthers` every second. The caller makes the first call itself. */
  async followOthers(find: () => FoundSegment[], stop: AbortSignal): Promise<void> {
    for (await sleep(POLL_INTERVAL, stop); !stop.aborted; await sleep(POLL_INTERVAL, stop))
      await this.takeOthers(find, stop);
  }

  /** As `takeOthers`, but it also waits until the channel before this one, whose input has ended, has queued its own. */
  async takeEarlier(find: () => FoundSegment[], stop: AbortSignal): Promise<void> {
    const isBehind = (): boolean => {
      const all = find();
      const own = all.findIndex(({ pid }) => pid === process.ppid);
      return all.slice(0, own < 0 ? undefined : own).some(({ path, live }) => live && hasEnded(path));
    };
    while (!stop.aborted && isBehind()) await sleep(POLL_INTERVAL / 10, stop);
    await this.takeOthers(find, stop);
  }

  /** Queues the segments of dead channels, and removes the marks of segments that have gone. */
  async takeOthers(find: () => FoundSegment[], stop: AbortSignal): Promise<void> {
    const { intake } = this;
    // Listed before the files, so that the mark of a segment that is just being begun is not among them.
    const marks = intake.marks.list(SEGMENT_MARKS, MARKS_AT_ONCE);
    const found = find();
    const needed = new Set(found.map(({ path }) => segmentMark(path)));
    const stale = marks.filter(([key]) => !needed.has(key)).map(([key]): MarkChange => [key, undefined]);
    if (stale.length > 0) await saveMarks(intake, stale);
    for (const { path, live } of found) {
      if (live || stop.aborted) continue;
      try {
        await this.take(path);
      } catch (error) {
        if (errorCode(error) === undefined) throw error;
        if (!isAbsent(error)) intake.unreadable(path, cause(error));
      }
    }
  }

  private async take(found: string): Promise<void> {
    const path = found.endsWith(TAKEN) ? found : found + TAKEN;
    renameSync(found, path);
    const [, line] = committedPart(path, this.intake.marks);
    const segment = this.open(path);
    if (!segment) return;
    try {
      // The header is the file's first line.
      const listIntake = this.intakeOf(found, segment.header, line + 1);
      await this.read(path, segment, listIntake, false);
      const { partial, orderly } = segment.ending();
      await this.addPartialLine(listIntake, found, partial, orderly ? segment.header : undefined);
      if (!orderly) await this.intake.gap(found, KILLED);
      rmSync(path, { force: true });
    } finally {
      segment.close();
    }
  }

  private open(path: string): Segment | undefined {
    const [offset] = committedPart(path, this.intake.marks);
    const fd = openIfThere(path);
    return fd === undefined ? undefined : new Segment(fd, offset);
  }

  private intakeOf(name: string, header: Header | undefined, line: number = 0): ListIntake {
    return new ListIntake(this.intake, this.settings(), name, toOctets(header?.directory ?? "/"), line);
  }

  private async read(path: string, segment: Segment, listIntake: ListIntake, fresh: boolean): Promise<void> {
    const before = committedPart(path, this.intake.marks)[1] - listIntake.line;
    const mark = (): MarkChange[] => [
      [segmentMark(path), JSON.stringify([segment.offset, before + listIntake.line])],
    ];
    for (const text of segment.lines()) await listIntake.add(text, fresh, mark);
  }

  /**
   * A person or a script may leave the last line end out. innd does so only when it closes a channel
   * that has fallen behind: then peers may be missing from the line, and the last name may be cut short.
   */
  private async addPartialLine(
    listIntake: ListIntake,
    name: string,
    partial: Octets,
    header?: Header,
  ): Promise<void> {
    if (partial === "") return;
    const place = `${name}:${listIntake.line + 1}`;
    if (header?.innd === false) {
      if (/^\S+( <[^>]*>.*)?$/.test(partial)) await listIntake.add(`${partial}\n`, true);
      else this.intake.invalid(place, "the input ends in the middle of the line");
      return;
    }
    await this.intake.gap(
      place,
      `the input ends in the middle of the line "${toText(partial.slice(0, 400))}"`,
    );
    const words = partial.split(" ");
    const last = toText(words.at(-1) as Octets);
    const meant = this.peers().filter((peer) => peer.startsWith(last));
    if (meant.length !== 1 || meant[0] !== last) words.pop();
    // With no name left, it would go to every peer.
    if (words.length > 2) await listIntake.add(`${words.join(" ")}\n`, true);
  }
}
