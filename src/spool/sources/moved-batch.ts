// A batch file that innd writes and nobody empties: a file feed, or what a channel spills to.
// It is taken as nntpsend takes one: renamed, closed by a flush, read, and deleted.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { rename, stat, unlink } from "node:fs/promises";
import { sleep } from "../../base/clock.ts";
import { cause, errorCode, isAbsent } from "../../base/errors.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { InnConf } from "../inn/inn-conf.ts";
import { ListFile } from "./list-file.ts";
import type { ListSettings } from "./list-reader.ts";
import { type Intake, type Source, saveMarks } from "./source.ts";

const INTERVAL = 5 * SECOND;
const FLUSH_SECONDS = 30;

export class MovedBatch implements Source {
  /** While it is followed: resolves when the latest look is over. */
  looked: Promise<void> = Promise.resolve();
  private readonly work: Octets;

  constructor(
    private readonly path: Octets,
    private readonly settings: ListSettings,
    /** The site to flush, if innd keeps the file open. */
    private readonly flush?: { site: string; inn: InnConf },
  ) {
    this.work = `${path}.newspump`;
  }

  async scan(intake: Intake, fresh: boolean = false): Promise<void> {
    try {
      // What a crash or a failed flush left goes first, so that it is never renamed over.
      if (existsSync(toPath(this.work)) && !(await this.consume(intake, fresh))) return;
      const stats = await stat(toPath(this.path));
      // innd buffers its lines, so a file feed may have some even while its file is empty.
      if (!stats.isFile() || (stats.size === 0 && !this.flush) || intake.signal.aborted) return;
      await rename(toPath(this.path), toPath(this.work));
      await this.consume(intake, fresh);
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
      if (!isAbsent(error)) intake.unreadable(toText(this.path), cause(error));
    }
  }

  async follow(intake: Intake): Promise<void> {
    for (let fresh = false; !intake.signal.aborted; fresh = true) {
      this.looked = this.scan(intake, fresh);
      await this.looked;
      await sleep(this.settings.interval ?? INTERVAL, intake.signal);
    }
  }

  /** Returns whether the renamed file has been read to its end and deleted. */
  private async consume(intake: Intake, fresh: boolean): Promise<boolean> {
    const flushed = await this.flushSite(intake);
    // A writer that opened the file just before the rename is given a moment to show.
    if (!this.flush) await sleep(this.settings.settle, intake.signal);
    const [open] = await intake.reader.run("openForWriting", [this.work]).catch(() => [true]);
    const closed = flushed && !open;
    const list = new ListFile(this.work, { ...this.settings, final: closed });
    const whole = await list.read(intake, fresh);
    if (!whole || !closed) return false;
    // In this order, a crash in between repeats offers. In the other, a stale mark could skip some.
    await saveMarks(intake, [[list.mark, undefined]]);
    await unlink(toPath(this.work));
    return true;
  }

  /** Returns whether innd has let go of the file. */
  private flushSite(intake: Intake): Promise<boolean> {
    if (!this.flush) return Promise.resolve(true);
    const { site, inn } = this.flush;
    const options = { env: { ...process.env, INNCONF: inn.file }, timeout: 2 * FLUSH_SECONDS * SECOND };
    return new Promise((resolve) => {
      execFile(
        `${inn.bin}/ctlinnd`,
        ["-s", "-t", String(FLUSH_SECONDS), "flush", site],
        options,
        (error, stdout, stderr) => {
          const stopped = /No innd\.pid file|dead server|did server die/i.test(stderr);
          if (error && !stopped) {
            intake.unreadable(
              toText(this.path),
              `ctlinnd flush ${site} failed: ${(stderr + stdout).trim() || cause(error)}`,
            );
          }
          resolve(!error || stopped);
        },
      );
    });
  }
}
