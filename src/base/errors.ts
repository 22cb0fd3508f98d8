// Exit codes, the errors that are shown to users, and plain words for those of the system.

/** Exit codes, as in sysexits.h. */
export const EXIT = {
  ok: 0,
  usage: 64,
  badData: 65,
  noSource: 66,
  software: 70,
  io: 74,
  workRemains: 75,
  credentials: 77,
  config: 78,
} as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];

/** A failure the user can act on. Its lines are printed without a stack. */
export class UserError extends Error {
  readonly lines: string[];

  constructor(
    readonly exitCode: ExitCode,
    ...lines: string[]
  ) {
    super(lines.join("\n"));
    this.lines = lines;
  }
}

/** Refuses a stored format that a later release has written. */
export function requireFormat(what: string, version: number, newest: number): void {
  const problem = `has format version ${version}, and this newspump reads up to ${newest}: upgrade newspump`;
  if (version > newest) throw new UserError(EXIT.config, `${what} ${problem}`);
}

/** The message says what is wrong with a value that a person wrote. Whoever catches it says where. */
export class ValueError extends Error {}

export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}

/** Whether a file operation failed because nothing is at that path. */
export function isAbsent(error: unknown): boolean {
  const code = errorCode(error);
  return code === "ENOENT" || code === "ENOTDIR";
}

/** The result of a file operation, or undefined if nothing is at its path. */
export function unlessAbsent<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
}

/** The result of `work`, or undefined if it throws. */
export function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

const PLAIN_CAUSES: Record<string, string> = {
  EACCES: "permission denied",
  EADDRINUSE: "address already in use",
  EADDRNOTAVAIL: "address not available",
  EAI_AGAIN: "host name lookup failed",
  ECONNREFUSED: "connection refused",
  ECONNRESET: "connection reset",
  EHOSTUNREACH: "host unreachable",
  EMFILE: "too many open files",
  ENETUNREACH: "network unreachable",
  ENFILE: "too many open files in the system",
  ENOTFOUND: "no such host",
  EPIPE: "connection closed",
  ETIMEDOUT: "timed out",
};

/** The cause of an error in a few words, without the code, system call and path that Node adds. */
export function cause(error: unknown): string {
  if (error instanceof AggregateError) return [...new Set(error.errors.map(cause))].join(", ");
  if (!(error instanceof Error)) return String(error);
  // A thread that cannot start has the system's code at the end of its message.
  const code =
    errorCode(error) === "ERR_WORKER_INIT_FAILED" ? error.message.split(" ").at(-1) : errorCode(error);
  return PLAIN_CAUSES[code ?? ""] ?? /^E[A-Z]+: ([^,]+),/.exec(error.message)?.[1] ?? error.message;
}

/** The cause of an I/O error. Any other error is a fault of our own, and is thrown again. */
export function ioCause(error: unknown): string {
  if (errorCode(error) === undefined) throw error;
  return cause(error);
}
