// The logging interface that all code uses. observe/logger.ts decides where the lines go.

export const LOG_LEVELS = ["trace", "debug", "info", "warn", "error"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

export const LOG_FORMATS = ["text", "json"] as const;
export type LogFormat = (typeof LOG_FORMATS)[number];

export interface LogFields {
  /** The peer that the line is about. */
  peer?: string;
  [name: string]: string | number | undefined;
}

/** Messages are whole sentences for people; fields repeat their facts for programs. */
export type Log = Record<LogLevel, (message: string, fields?: LogFields) => void> & {
  enabled(level: LogLevel): boolean;
};

export type LogWriter = (level: LogLevel, message: string, fields: LogFields) => void;

export function createLog(least: () => LogLevel, write: LogWriter): Log {
  const enabled = (level: LogLevel): boolean => LOG_LEVELS.indexOf(level) >= LOG_LEVELS.indexOf(least());
  const at =
    (level: LogLevel) =>
    (message: string, fields: LogFields = {}): void => {
      if (enabled(level)) write(level, message, fields);
    };
  return {
    enabled,
    trace: at("trace"),
    debug: at("debug"),
    info: at("info"),
    warn: at("warn"),
    error: at("error"),
  };
}
