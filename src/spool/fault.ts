// Why an article could not be read. The kind decides what becomes of its entry (feed/outcome-recorder.ts).

import { InvalidArticle } from "../article/headers.ts";
import { cause, EXIT, type ExitCode, errorCode } from "../base/errors.ts";

export interface Fault {
  /**
   * - missing: it is not where it was
   * - invalid: it is no article
   * - unreadable: something is wrong with this one file
   * - unavailable: something is wrong with the machine or the spool, and may pass
   * - internal: newspump threw an exception of its own, which says nothing about the article or the disk
   */
  kind: "missing" | "invalid" | "unreadable" | "unavailable" | "internal";
  cause: string;
  /** Why it is unavailable, if its whole spool seems to be away or its file is still being written. */
  sign?: "unmounted" | "unfinished";
  /** For a file that has only just been written, which is no error: how long until it has settled. */
  wait?: number;
}

export class StoreError extends Error {
  constructor(
    readonly kind: Fault["kind"],
    message: string,
    readonly details: Pick<Fault, "sign" | "wait"> = {},
  ) {
    super(message);
  }
}

export const NOT_A_REGULAR_FILE = "it is not a regular file";
export const CUT_SHORT = "its file ends before the article does";
export const OVERWRITTEN = "it has been overwritten";
/** Starts the cause of an internal fault. */
export const INTERNAL_ERROR = "internal error: ";

/** The errors of open(2), read(2) and stat(2) that are not about the machine. */
const KIND_OF_ERRNO: Record<string, Fault["kind"]> = {
  EISDIR: "invalid",
  ENXIO: "invalid",
  ESPIPE: "invalid",
  EACCES: "unreadable",
  EBADMSG: "unreadable",
  EFBIG: "unreadable",
  EINVAL: "unreadable",
  ELOOP: "unreadable",
  ENAMETOOLONG: "unreadable",
  EOVERFLOW: "unreadable",
  EPERM: "unreadable",
  // The caller passed a descriptor or an address that it does not have.
  EBADF: "internal",
  EFAULT: "internal",
};

/** Node names an errno as EIO, one that it does not know as UNKNOWN, and a thread that cannot start as the last. */
const SYSTEM_CODE = /^(?:E[A-Z\d]+|UNKNOWN|Unknown system error .*|ERR_WORKER_INIT_FAILED)$/;

/** Whether the operating system reported the error. Any other exception is a mistake of ours. */
export function isSystemError(error: unknown): boolean {
  const code = errorCode(error) ?? "";
  return SYSTEM_CODE.test(code) && KIND_OF_ERRNO[code] !== "internal";
}

export function faultOf(error: unknown): Fault {
  if (error instanceof StoreError) return { kind: error.kind, cause: error.message, ...error.details };
  if (error instanceof InvalidArticle) return { kind: "invalid", cause: error.message };
  if (!isSystemError(error)) return { kind: "internal", cause: INTERNAL_ERROR + cause(error) };
  const kind = KIND_OF_ERRNO[errorCode(error) as string] ?? "unavailable";
  return { kind, cause: kind === "invalid" ? NOT_A_REGULAR_FILE : cause(error) };
}

export function exitCodeOf({ kind }: Fault): ExitCode {
  return kind === "internal" ? EXIT.software : EXIT.io;
}

export function errorOf({ kind, cause, ...details }: Fault): StoreError {
  return new StoreError(kind, cause, details);
}

/** The next attempt starts afresh, and finds out what has become of the article. */
export function changed(): StoreError {
  return new StoreError("unavailable", "it changed or was removed while it was being read");
}

export function isFault(result: object): result is Fault {
  return "cause" in result;
}
