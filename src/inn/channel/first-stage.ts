// The process that innd starts as its channel. It writes stdin to the journal, and runs the main program
// as a child, so that no mistake, hang or crash there costs a line.
//
// When a channel's process exits, innd drops what is in the socket and in its own buffer, even if it had
// begun to spill (SITEprocdied in innd/site.c). It loses nothing only when it closes the channel itself. So
// under innd this process never exits before the end of its input: it starts a failed child again, and
// answers SIGTERM by asking innd for a flush.
//
// It is a bundle of its own that also runs on Debian 12's Node 18, which is too old for the main program.
// Lines are then kept as they are after a mistake in the configuration.

import { type ChildProcess, execFile, spawn } from "node:child_process";
import { statSync, writeSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { attempt, EXIT } from "../../base/errors.ts";
import { defaultConfigPath } from "../../config/default-path.ts";
import type { InnConf } from "../../spool/stores/inn/inn-conf.ts";
import { ChannelInput } from "./input.ts";
import { innSites, journalDirectories, realPath } from "./journal-directories.ts";
import { type Header, JournalWriter, type Position } from "./journal-writer.ts";
import { startedByInnd } from "./processes.ts";
import { channelSites } from "./spill.ts";
import type { FromFirstStage, ToFirstStage } from "./stage-messages.ts";

// These times are in seconds. They are counted in a timer's ticks, so that neither a jump of the clock nor a
// suspended machine makes a child look hung.
/** A child is killed if it says nothing for this long; sooner if another may be waiting for its queue. */
const HUNG = { running: 300, ending: 10 };
/** Bounds the doubling wait before a failed child is started again. */
const LONGEST_PAUSE = 60;
/** After a mistake in the configuration. A change to the file, or SIGHUP, ends the wait. */
const MISTAKE_PAUSE = 600;
/** How long innd has to close the channel after SIGTERM. */
const FLUSH_TIME = 10;

function say(line: string): void {
  attempt(() => writeSync(2, `newspump: ${line}\n`));
}

/** The last value of a flag. The main program checks the command line; a mistake must not stop this one. */
function flagValue(argv: string[], flag: RegExp): string | undefined {
  return argv
    .map((word, position) => flag.test(word) && (word.replace(flag, "") || argv[position + 1]))
    .findLast((value): value is string => Boolean(value));
}

export class FirstStage {
  private readonly config: string;
  private readonly sites: InnConf[];
  private readonly header: Header;
  private readonly journal: JournalWriter;
  private readonly input: ChannelInput;

  private child: ChildProcess | undefined;
  private committed: Position | undefined;
  private toldOfEnd = false;
  private unsentMessages = 0;
  private warned = false;
  private exiting = false;
  /** How the last child ended. */
  private code: number = EXIT.config;
  private failures = 0;
  private configTime: number | undefined;
  private seconds = 0;
  private readonly times = { started: 0, heard: 0, restart: Infinity };
  /** When a signal asked for a stop. */
  private stopped: number | undefined;

  constructor(
    argv: string[],
    private readonly env: NodeJS.ProcessEnv,
  ) {
    const innd = startedByInnd();
    this.config = resolve(flagValue(argv, /^(--config(=|$)|-[qv]*c)/) ?? defaultConfigPath() ?? "feeds.toml");
    this.sites = innSites(flagValue(argv, /^--inn-conf(=|$)/));
    this.header = { config: realPath(this.config), directory: attempt(() => process.cwd()) ?? "/", innd };
    const directories = journalDirectories(this.config, flagValue(argv, /^--state(=|$)/), this.sites, innd);
    this.journal = new JournalWriter(directories, this.config, this.header, (segment) =>
      this.send({ segment }),
    );
    this.input = new ChannelInput(this.journal, () => this.advance());
  }

  run(): void {
    process.on("uncaughtException", (error) => say(`the channel's first stage goes on after: ${error}`));
    for (const signal of ["SIGTERM", "SIGINT", "SIGQUIT"]) process.on(signal, () => this.stop());
    process.on("SIGHUP", () => (this.child ? this.send({ reload: true }) : this.startChild()));
    setInterval(() => this.tick(), 1000);
    this.input.start();
    // Begun at once, so that it shows the next channel if this one was killed.
    if (this.header.innd) this.journal.append("");
    this.startChild();
  }

  private advice(until: string): string {
    const segment = this.journal.segments()[0];
    const directory = segment ? dirname(segment) : this.journal.directories[0];
    return `nothing is sent, and innd's lines are kept in ${directory}, until ${until}`;
  }

  private startChild(): void {
    if (this.exiting || this.stopped !== undefined) return;
    this.times.started = this.times.heard = this.seconds;
    // In case spawn throws.
    this.times.restart = this.seconds + LONGEST_PAUSE;
    this.configTime = this.readConfigTime();
    const args = [...process.execArgv, ...process.argv.slice(1)];
    const child = spawn(process.execPath, args, { env: this.env, stdio: ["ignore", 1, 2, "ipc", 0] });
    this.child = child;
    this.toldOfEnd = false;
    this.unsentMessages = 0;
    child.on("error", (error) => this.childEnded(child, EXIT.io, `could not be started: ${error.message}`));
    child.on("close", (code, signal) =>
      this.childEnded(child, code ?? EXIT.software, signal ? `was ended by ${signal}` : undefined),
    );
    child.on("message", ({ committed, confirmed }: ToFirstStage) => {
      this.times.heard = this.seconds;
      this.committed = committed ?? this.committed;
      if (confirmed) this.input.confirm();
    });
    this.send({ header: this.header });
    for (const segment of this.journal.segments()) this.send({ segment });
    this.advance();
  }

  private childEnded(child: ChildProcess, code: number, how: string | undefined): void {
    if (child !== this.child) return;
    this.child = undefined;
    this.code = code;
    if (how) say(`the channel's main program ${how}`);
    this.input.takeBack();
    this.input.retry();
    if (!this.header.innd) this.exit();
    if (this.exiting || this.stopped !== undefined) return;

    if (this.seconds - this.times.started > LONGEST_PAUSE) this.failures = 0;
    const mistake = code === EXIT.config || code === EXIT.usage;
    const pause = code === EXIT.ok ? 1 : Math.min(LONGEST_PAUSE, 2 ** this.failures++);
    this.times.restart = this.seconds + (mistake ? MISTAKE_PAUSE : pause);
    if (code !== EXIT.ok) say(this.advice(mistake ? "this is mended" : `it starts again in ${pause} s`));
  }

  private send(message: FromFirstStage): void {
    const { child } = this;
    if (!child?.connected) return;
    this.unsentMessages++;
    child.send(message, () => child === this.child && this.unsentMessages--);
  }

  /** Tells the child of new lines or of the input's end, or exits if there is no child and no more input. */
  private advance(): void {
    const { input, journal } = this;
    if (input.failing !== this.warned) {
      this.warned = input.failing;
      say(
        input.failing ? `${journal.failure}; lines wait in memory for the queue` : "the journal works again",
      );
    }
    if (!this.child) {
      if (input.ended) this.exit();
      return;
    }
    const lines = input.handOver();
    if (lines) this.send({ lines });
    if (input.ended && !input.unsaved && !this.toldOfEnd) {
      this.toldOfEnd = true;
      journal.close();
      this.send({ end: true });
    } else if (this.unsentMessages === 0) this.send({});
  }

  private tick(): void {
    const { child, input, journal, times, stopped } = this;
    if (this.exiting) return;
    this.seconds++;
    if (!journal.busy) void journal.sync();
    input.retry();
    if (child) {
      const ending = input.ended || stopped !== undefined;
      if (this.seconds - times.heard > HUNG[ending ? "ending" : "running"]) child.kill("SIGKILL");
    } else if (stopped !== undefined) {
      if (this.seconds - stopped < FLUSH_TIME) return;
      say("innd has not closed the channel, and would drop lines if it exited; so it starts afresh instead");
      this.stopped = undefined;
      this.startChild();
    } else if (this.seconds >= times.restart || this.readConfigTime() !== this.configTime) this.startChild();
  }

  private readConfigTime(): number | undefined {
    return attempt(() => statSync(this.config).ctimeMs);
  }

  private stop(): void {
    this.send({ stop: this.stopped === undefined ? "soft" : "hard" });
    if (this.stopped !== undefined) return;
    this.stopped = this.seconds;
    if (!this.header.innd || this.input.ended) return;
    // The site of the environment comes last, and is the one that innd itself was started with.
    const inn = this.sites.at(-1);
    if (!inn) return;
    const options = { env: { ...process.env, INNCONF: inn.file } };
    const flush = ["-s", "-t", String(FLUSH_TIME), "--", "flush"];
    for (const { site } of channelSites(inn, this.config))
      execFile(`${inn.bin}/ctlinnd`, [...flush, site], options, () => {});
  }

  private exit(): void {
    if (this.exiting) return;
    this.exiting = true;
    const { input, journal } = this;
    const cut = input.close();
    if (cut) say(`the input was read up to the line that starts ${JSON.stringify(cut.slice(0, 200))}`);
    input.retry();
    journal.close(this.committed);
    const [segment] = journal.segments();
    if (segment) say(`lines are kept for the next channel in ${dirname(segment)}`);
    if (input.unsaved) {
      say("neither a journal nor the queue took these lines; give them to a channel to have them sent:");
      process.stderr.write(Buffer.from(`${input.unsaved}\n`, "latin1"), () => process.exit(EXIT.io));
    } else void journal.sync().then(() => process.exit(this.code));
  }
}
