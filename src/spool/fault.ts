// Why an article could not be read. The kind decides what becomes of its entry (feed/outcome-recorder.ts).

import { InvalidArticle } from "../article/headers.ts";
import { cause, errorCode } from "../base/errors.ts";

export interface Fault {
  /**
   * - missing: it is not where it was
   * - invalid: it is no article
   * - unreadable: something is wrong with this one file
   * - unavailable: something is wrong with the machine or the spool, and may pass
   */
  kind: "missing" | "invalid" | "unreadable" | "unavailable";
  cause: string;
  /** Why it is unavailable, if its whole spool seems to be away or its file is still being written. */
  sign?: "unmounted" | "unfinished";
  /** For a file that has only just been written, which is no error: how long until it has rested. */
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

const ABOUT_THE_FILE = new Set(["EACCES", "EPERM", "ELOOP", "ENAMETOOLONG", "EINVAL", "EBADMSG"]);
const NOT_A_FILE = new Set(["EISDIR", "ESPIPE", "ENXIO", "EAGAIN"]);

export const CHANGED = "it changed or was removed while it was being read";
export const NOT_A_REGULAR_FILE = "it is not a regular file";

export function faultOf(error: unknown): Fault {
  if (error instanceof StoreError) return { kind: error.kind, cause: error.message, ...error.details };
  if (error instanceof InvalidArticle) return { kind: "invalid", cause: error.message };
  const code = errorCode(error) ?? "";
  if (NOT_A_FILE.has(code)) return { kind: "invalid", cause: NOT_A_REGULAR_FILE };
  return { kind: ABOUT_THE_FILE.has(code) ? "unreadable" : "unavailable", cause: cause(error) };
}

export function isFault(result: object): result is Fault {
  return "cause" in result;
}
