// Where log lines go, and in what form.

import { closeSync, existsSync, openSync, writeSync } from "node:fs";
import { cause, EXIT, UserError } from "../base/errors.ts";
import { giveAway } from "../base/file-owner.ts";
import { createLog, type Log, type LogFormat, type LogLevel, type LogWriter } from "../base/log.ts";
import { printable, printableJson } from "../base/octets.ts";

export interface LoggerSettings {
  level: LogLevel;
  format: LogFormat;
  file?: string;
  timestamps: boolean;
}

/** Its `log` stays the same through a change of settings. */
export class Logger {
  readonly log: Log;
  /** While progress bars are drawn, lines go through them. */
  divert: ((line: string) => void) | undefined;
  private level: LogLevel = "warn";
  private write: LogWriter = () => {};
  private fd: number | undefined;

  private constructor() {
    this.log = createLog(
      () => this.level,
      (...line) => this.write(...line),
    );
  }

  static async open(settings: LoggerSettings): Promise<Logger> {
    const logger = new Logger();
    await logger.configure(settings);
    return logger;
  }

  /** Opens the file anew, which is what log rotation needs. */
  async configure({ level, format, file, timestamps }: LoggerSettings): Promise<void> {
    const write =
      format === "json"
        ? await jsonWriter(this.emit)
        : textWriter(this.emit, timestamps || file !== undefined);
    let fd: number | undefined;
    try {
      const isNew = file !== undefined && !existsSync(file);
      fd = file === undefined ? undefined : openSync(file, "a");
      if (isNew) giveAway(file);
    } catch (error) {
      throw new UserError(EXIT.io, `cannot open the log ${file}: ${cause(error)}`);
    }
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = fd;
    this.level = level;
    this.write = write;
  }

  private readonly emit = (line: string): void => {
    try {
      if (this.fd !== undefined) return void writeSync(this.fd, line);
    } catch {
      // A full disk must not stop the feed. The line goes to stderr instead.
    }
    if (this.divert) this.divert(line);
    else process.stderr.write(line);
  };
}

function textWriter(emit: (line: string) => void, timestamps: boolean): LogWriter {
  return (level, message, { peer }) => {
    const start = timestamps ? `${new Date().toISOString()} ${level}` : "newspump";
    emit(`${start}: ${printable(peer ? `${peer}: ${message}` : message)}\n`);
  };
}

async function jsonWriter(emit: (line: string) => void): Promise<LogWriter> {
  const { pino } = await import("pino");
  const options = {
    level: "trace",
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  const logger = pino(options, { write: (line) => emit(printableJson(line)) });
  return (level, message, fields) => logger[level](fields, "%s", message);
}
