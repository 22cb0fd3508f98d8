// The channel's journal: files, called segments, that hold innd's lines until they are in the queue.
// This is the writer, which runs in the first stage.
//
//   newspump-feeds.toml.TIME-NUMBER-PID-START.journal    PID and START identify the writer
//     # {"config":...}       the Header
//     @token@ <id> peer      lines, as they came
//     #end                   with no line end; absent if the writer was killed
//
// Whoever takes over another's segment renames it before reading it. The writer looks for the name after
// each write, and writes again elsewhere if it is gone. So a wrong guess that a writer is dead loses nothing.

import * as fs from "node:fs";
import { open } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { processInfo } from "./processes.ts";

export const END_MARK = "#end";
/** Committed lines are deleted a segment at a time, so this bounds the space that they take. */
const SEGMENT_BYTES = 4 << 20;
const SEGMENT_NAME = /^newspump-(.*)\.\d+-\d+-(\d+)-(\d+)\.journal(?:\.taken)?$/s;

export interface Header {
  /** The configuration file's real path. */
  config: string;
  /** Where relative paths start. */
  directory: string;
  /** Whether innd wrote the lines. */
  innd: boolean;
}

/** A segment, and how many of its bytes are in the queue. */
export type Position = [segment: string, offset: number];

/** If a file of this name is a segment: the name of its configuration file, and the process that wrote it. */
export function parseSegmentName(name: string): { config: string; pid: number; start: string } | undefined {
  const [, config, pid, start = ""] = SEGMENT_NAME.exec(name) ?? [];
  return config === undefined ? undefined : { config, pid: Number(pid), start };
}

export class JournalWriter {
  /** Why the last append failed. */
  failure = "";
  private paths: string[] = [];
  private current: { path: string; fd: number; size: number } | undefined;
  private count = 0;
  private readonly unsynced = new Set<string>();
  private syncing = 0;

  constructor(
    /** Where segments may go, the best first. */
    readonly directories: string[],
    /** As the command line has it. */
    private readonly config: string,
    private readonly header: Header,
    private readonly onSegment: (path: string) => void,
  ) {}

  /** The segments that no reader has finished, oldest first. */
  segments(): string[] {
    this.paths = this.paths.filter((path) => fs.existsSync(path));
    return this.paths;
  }

  /** Returns false if no directory takes the lines. */
  append(lines: Octets): boolean {
    if (this.current && this.current.size < SEGMENT_BYTES && attempt(() => this.write(lines))) return true;
    this.close();
    const failures: string[] = [];
    for (const directory of this.directories) {
      try {
        this.begin(directory, lines);
        return true;
      } catch (error) {
        failures.push(`${directory} (${(error as NodeJS.ErrnoException).code})`);
      }
    }
    this.failure = `cannot write a journal in ${failures.join(" or ")}`;
    return false;
  }

  /** Ends the current segment, or deletes it if the queue has all of it. */
  close(committed?: Position): void {
    const { current } = this;
    if (!current) return;
    this.current = undefined;
    attempt(() => {
      if (committed?.[0] === current.path && committed[1] === current.size)
        return fs.unlinkSync(current.path);
      // A write that failed may have left half a line.
      fs.ftruncateSync(current.fd, current.size);
      fs.writeSync(current.fd, END_MARK);
      this.unsynced.add(current.path);
    });
    attempt(() => fs.closeSync(current.fd));
  }

  /** Flushes what was written to disk, on another thread so that the next line need not wait. */
  async sync(): Promise<void> {
    const paths = [...this.unsynced];
    this.unsynced.clear();
    this.syncing++;
    await Promise.allSettled(
      paths.map((path) => open(path).then((file) => file.sync().finally(() => file.close()))),
    );
    this.syncing--;
  }

  get busy(): boolean {
    return this.syncing > 0;
  }

  private begin(directory: string, lines: Octets): void {
    const start = processInfo(process.pid)?.start ?? 0;
    const name = `newspump-${basename(this.config)}.${Date.now()}-${++this.count}-${process.pid}-${start}.journal`;
    const path = join(directory, name);
    const fd = fs.openSync(path, "ax", 0o664);
    this.current = { path, fd, size: 0 };
    try {
      const header = Buffer.from(`# ${JSON.stringify(this.header)}\n`).toString("latin1");
      this.write(header + lines);
    } catch (error) {
      this.close([path, 0]);
      throw error;
    }
    this.unsynced.add(dirname(path));
    this.segments().push(path);
    this.onSegment(path);
  }

  private write(text: Octets): true {
    const current = this.current as NonNullable<JournalWriter["current"]>;
    const bytes = Buffer.from(text, "latin1");
    fs.writeFileSync(current.fd, bytes);
    // Throws if the segment has been taken over or deleted.
    fs.accessSync(current.path);
    current.size += bytes.length;
    this.unsynced.add(current.path);
    return true;
  }
}
